package rpcbridge

import (
	"bytes"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"connectrpc.com/connect"
	"google.golang.org/grpc/metadata"
)

var metadataKey = regexp.MustCompile(`^[0-9A-Za-z_.-]+$`)

// toMetadata reads a request's meta. It refuses what no header could carry,
// since handlers copy their metadata into logs and onward calls.
func toMetadata(meta json.RawMessage) (metadata.MD, error) {
	if len(meta) == 0 {
		return nil, nil
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(meta, &members); err != nil {
		return nil, invalidInput("meta is not a JSON object")
	}
	md := make(metadata.MD, len(members))
	for _, key := range slices.Sorted(maps.Keys(members)) { // Keys that differ in case merge in a fixed order.
		if !metadataKey.MatchString(key) {
			return nil, invalidInput("meta key %.100q may have only letters, digits, '-', '_' and '.'", key)
		}
		for _, value := range metadataValues(members[key]) {
			if strings.HasSuffix(strings.ToLower(key), "-bin") {
				binary, err := connect.DecodeBinaryHeader(value)
				if err != nil {
					return nil, invalidInput("meta %.100q is not base64, as a key that ends in -bin requires", key)
				}
				value = string(binary)
			} else if strings.ContainsFunc(value, unicode.IsControl) {
				return nil, invalidInput("meta %.100q has a control character", key)
			}
			md.Append(key, value)
		}
	}
	return md, nil
}

// metadataValues gives none for null, the strings of a string or an array of
// them, and otherwise the JSON itself.
func metadataValues(member json.RawMessage) []string {
	var several []string
	if json.Unmarshal(member, &several) == nil {
		return several
	}
	var one string
	if json.Unmarshal(member, &one) == nil {
		return []string{one}
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, member) // It was cut from valid JSON.
	return []string{compact.String()}
}
