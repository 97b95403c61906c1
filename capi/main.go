// Command capi is the stock libalknet, which scripts/build-library.sh builds with
// -buildmode=c-shared. All that it does is in package abi. A build that includes
// Go services of your own is a main package like this one: see [abi.Include].
package main

import _ "github.com/alknet-go/alknet/capi/abi"

func main() {}
