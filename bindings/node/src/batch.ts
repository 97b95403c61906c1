export type BatchCall = readonly [operation: string, input?: unknown];

/** @internal Makes a list of calls in order, and holds back the rest while one waits for room. */
export class Batch {
  /** How many of its calls the library has. */
  #pending = 0;
  /** The calls that the library had no room for. */
  readonly #waiting: (() => void)[] = [];
  /** The loop that makes the calls, while it waits. */
  readonly #paused: (() => void)[] = [];

  /** At most `limit` calls are unsettled at a time. */
  async run(calls: Iterable<BatchCall>, limit: number, call: (each: BatchCall) => Promise<unknown>): Promise<any[]> {
    const listed = [...calls];
    const results: PromiseSettledResult<unknown>[] = [];
    let settled = 0;
    const change = (): Promise<void> => new Promise((resolve) => this.#paused.push(resolve));
    const settle = (i: number, result: PromiseSettledResult<unknown>): void => {
      results[i] = result;
      settled++;
      this.#wakeNext();
    };
    for (const each of listed) {
      while (this.#waiting.length > 0 || results.length - settled >= limit) await change();
      const i = results.length++;
      call(each).then(
        (value) => settle(i, { status: "fulfilled", value }),
        (reason: unknown) => settle(i, { status: "rejected", reason }),
      );
    }
    while (results.length > settled) await change();
    return results;
  }

  /** Repeats `start`, which returns 0 if the library has no room, until it gives a handle. */
  async start(start: (pending: number) => number): Promise<number> {
    try {
      let handle: number;
      while (!(handle = start(this.#pending))) await new Promise<void>((resolve) => this.#waiting.push(resolve));
      this.#pending++;
      return handle;
    } finally {
      this.#wakeNext();
    }
  }

  onCallEnd(): void {
    this.#pending--;
    this.#wakeNext();
  }

  /** Each wakes the next unless it has to wait again. Waking all at each end would take quadratic time. */
  #wakeNext(): void {
    (this.#waiting.shift() ?? this.#paused.pop())?.();
  }
}
