import { SQL } from 'bun';
import { taggedQueries } from './tagged.mjs';

/** Bun's built-in client. It runs in another runtime, so it is a reference and not a peer. */
export function open({ url, connections }) {
  return taggedQueries(new SQL(url, { max: connections }));
}
