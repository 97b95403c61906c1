package core

import "github.com/alknet-go/alknet/core/internal/engine"

func (p *Peer) Usage() engine.Usage { return p.current().endpoint.Usage() }
