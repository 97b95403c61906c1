// What the Node contenders share. Their arguments and output are in ../contender.go.
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const PAYLOAD = "x".repeat(100);

let lines;
export const readLine = () => (lines ??= createInterface({ input: process.stdin })[Symbol.asyncIterator]()).next();

export async function endOfInput() {
  while (!(await readLine()).done);
}

/** Keeps calls in flight, and checks each reply. */
export class Load {
  #started = 0;
  #limit = 0;

  constructor(echo, inFlight) {
    this.echo = echo;
    this.inFlight = Number(inFlight);
  }

  run(calls) {
    [this.#started, this.#limit] = [0, calls];
    return Promise.all(Array.from({ length: this.inFlight }, () => this.#callInTurn()));
  }

  async callsPerSecond(milliseconds) {
    const running = this.run(Infinity);
    await sleep(milliseconds / 4);
    const [before, start] = [this.#started, performance.now()];
    await sleep(Number(milliseconds));
    const rate = ((this.#started - before) * 1000) / (performance.now() - start);
    this.#limit = 0;
    await running;
    return rate;
  }

  async #callInTurn() {
    while (this.#started++ < this.#limit) {
      const { text } = await this.echo({ text: PAYLOAD });
      if (text !== PAYLOAD) throw new Error(`wrong reply ${text}`);
    }
  }
}
