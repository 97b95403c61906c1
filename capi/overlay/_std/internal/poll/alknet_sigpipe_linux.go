package poll

import "syscall"

// writeFunc keeps a write to a closed socket from raising SIGPIPE, whose action is the host's.
func (fd *FD) writeFunc() func(int, []byte) (int, error) {
	if fd.isFile {
		return syscall.Write
	}
	return sendWithoutSignal
}

func sendWithoutSignal(fd int, p []byte) (int, error) {
	return syscall.SendmsgN(fd, p, nil, nil, syscall.MSG_NOSIGNAL)
}
