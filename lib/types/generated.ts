// Code that is generated for one shape of object. Its own literal is what lets V8 allocate such an
// object in one step. Only numbers and quoted keys may enter the source.

/** A key as it is written in an object literal, where `"__proto__": x` would set the prototype. */
export const keySource = (key: string): string =>
  key === '__proto__' ? '["__proto__"]' : JSON.stringify(key);

let mayGenerate = true;

/** What `body` returns when it is run with `scope`. Undefined in a runtime that forbids that. */
export function generated<T>(scope: Record<string, unknown>, body: string): T | undefined {
  try {
    if (!mayGenerate) return undefined;
    return new Function(...Object.keys(scope), `'use strict';\n${body}`)(...Object.values(scope));
  } catch (error) {
    if ((error as Error).name !== 'EvalError') throw error;
    mayGenerate = false;
    return undefined;
  }
}
