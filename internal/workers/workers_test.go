package workers_test

import (
	"sync"
	"testing"
	"testing/synctest"

	"github.com/alknet-go/alknet/internal/workers"
)

type task func()

func (t task) Run() { t() }

// synctest fails this if a task never starts, or if a goroutine outlives Close.
func TestBlockedTasksHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(*testing.T) {
		var pool workers.Pool[task]
		defer pool.Close()
		for range 3 {
			var started sync.WaitGroup
			started.Add(200)
			for range 200 {
				pool.Run(func() {
					started.Done()
					started.Wait()
				})
			}
			started.Wait()
			synctest.Wait()
		}
	})
}
