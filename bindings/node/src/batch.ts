import { OverCapacityError } from "./errors.js";

export type BatchCall = readonly [operation: string, input?: unknown];

const WINDOW = 1024;

/** @internal */
export async function batch(
  calls: Iterable<BatchCall>,
  call: (operation: string, input: unknown) => Promise<unknown>,
): Promise<PromiseSettledResult<any>[]> {
  const listed = [...calls];
  const results: PromiseSettledResult<any>[] = [];
  const turnedAway: number[] = [];
  let next = 0;
  let callers = Math.min(listed.length, WINDOW);
  const callInTurn = async (): Promise<void> => {
    for (let i: number; (i = turnedAway.pop() ?? next++) < listed.length;) {
      const [operation, input] = listed[i]!;
      try {
        results[i] = { status: "fulfilled", value: await call(operation, input) };
      } catch (reason) {
        // It did not run, and our own other calls may be what is in its way.
        if (reason instanceof OverCapacityError && reason.retryable && !reason.remote && callers > 1) {
          turnedAway.push(i);
          break;
        }
        results[i] = { status: "rejected", reason };
      }
    }
    callers--;
  };
  await Promise.all(Array.from({ length: callers }, callInTurn));
  return results;
}
