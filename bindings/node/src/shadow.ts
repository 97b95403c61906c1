/**
 * Is the setter of a property that a program could assign to before it had a getter. The
 * object then has a property of its own, as it had then.
 */
export function shadow(object: object, name: string, value: unknown): void {
  Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
}
