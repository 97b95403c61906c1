import { setImmediate } from "node:timers/promises";

import type { Dispatcher } from "./dispatcher.js";
import { type Handle, Status } from "./native.js";
import { isThenable, type Source } from "./source.js";

/** A producer that never has to wait still lets the event loop run after this many items. */
const ITEMS_PER_TURN = 128;

/** Sends the items of a call or a request while its consumer keeps up. Resolves to false if that ended first. */
export function sendItems(
  dispatcher: Dispatcher,
  handle: Handle,
  source: Source,
  offer: (handle: Handle, item: string) => Status,
  encode: (item: unknown) => string,
): Promise<boolean> {
  dispatcher.sources.set(handle, source);
  const sent = source.read(async (cursor) => {
    for (let count = 1; ; count++) {
      // An await costs more than the rest of an item, so only a promise gets one.
      const step = cursor.next();
      const { done, value } = "then" in step ? await step : step;
      if (done) return true;
      const json = encode(isThenable(value) ? await value : value);
      let status: Status;
      while ((status = offer(handle, json)) === Status.WouldBlock) {
        await new Promise<void>((resolve) => (source.onWritable = resolve));
      }
      if (status !== Status.Ok) return false;
      if (count % ITEMS_PER_TURN === 0) await setImmediate();
    }
  });
  return sent.finally(() => dispatcher.sources.delete(handle));
}
