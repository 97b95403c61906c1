export type BatchCall = readonly [operation: string, input?: unknown];

/** @internal Makes a list of calls in order, with as many in flight as there is room for. */
export class Batch {
  /** How many of its calls the library has. */
  pending = 0;
  /** The calls that the library had no room for. */
  readonly #waiting: (() => void)[] = [];

  /** Adds workers, up to `limit`, until one finds no room. Each then makes one call after another. */
  async run(calls: Iterable<BatchCall>, limit: number, call: (...each: BatchCall) => Promise<unknown>): Promise<any[]> {
    const listed = [...calls];
    const results: PromiseSettledResult<unknown>[] = [];
    let next = 0;
    const work = async (): Promise<void> => {
      while (next < listed.length) {
        const i = next++;
        const [operation, input] = listed[i]!;
        try {
          results[i] = { status: "fulfilled", value: await call(operation, input) };
        } catch (reason) {
          results[i] = { status: "rejected", reason };
        }
      }
    };
    await new Promise<void>((resolve, reject) => {
      let workers = 0;
      do {
        workers++;
        work().then(() => --workers === 0 && resolve(), reject);
      } while (workers < limit && next < listed.length && this.#waiting.length === 0);
    });
    return results;
  }

  /** Repeats `start` whenever there may be room, until it gives a handle. */
  async retry(start: () => number): Promise<number> {
    try {
      for (;;) {
        await new Promise<void>((resolve) => this.#waiting.push(resolve));
        const handle = start();
        if (handle) return handle;
      }
    } finally {
      this.#waiting.shift()?.();
    }
  }

  /** Wakes one call, which wakes the next unless it has to wait again. Waking all would take quadratic time. */
  onCallEnd(): void {
    this.pending--;
    this.#waiting.shift()?.();
  }
}
