package rpcruntime

const (
	QueueLength = queueLength
	MaxExpired  = maxExpired
)

// CountHandles returns how many handles hold a stream, and how many only an error.
func CountHandles() (live, expired int) {
	handles.mu.Lock()
	defer handles.mu.Unlock()
	for _, entry := range handles.entries {
		if entry.stream != nil {
			live++
		}
	}
	return live, len(handles.entries) - live
}

// ForgetHandlers empties the registry.
func ForgetHandlers() {
	grpcHandlers.Clear()
	connectHandlers.Clear()
}
