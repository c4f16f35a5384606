// The parameters whose type the text itself fixes, as in `$1::int[]`.
import { builtinOids } from '../../types/builtin-types';
import { parameterOf, setOf, type Words } from './words';

const ALIASES = new Map<string | undefined, string>([
  ['int', 'int4'],
  ['integer', 'int4'],
  ['bigint', 'int8'],
  ['smallint', 'int2'],
  ['boolean', 'bool'],
  ['real', 'float4'],
  ['decimal', 'numeric'],
]);

/** Their names mean another type, or go on, when written without quotes. */
const AMBIGUOUS = setOf('char bit any');
const CONTINUATIONS = setOf('. ( with without array');

/** Stands for a cast to a type that only the server can name. */
const OTHER_TYPE = -1;

function castAt(words: Words, at: number): number {
  if (words[at + 1] !== '::') return 0;
  const word = words[at + 2];
  const name = ALIASES.get(word) ?? word ?? '';
  const isBuiltin = Object.hasOwn(builtinOids, name) && !AMBIGUOUS.has(name);
  if (!isBuiltin || CONTINUATIONS.has(words[at + 3])) return OTHER_TYPE;
  const [oid, arrayOid] = builtinOids[name as keyof typeof builtinOids];
  return words[at + 3] === '[' ? arrayOid : oid;
}

/** For each parameter: 0 if a placeholder of it has no cast, else the type's OID, or -1 if that is unsure. */
export function castsOf(words: Words, parameters: number): number[] {
  const casts = new Map<number, number>();
  for (let at = 0; at < words.length; at++) {
    const number = parameterOf(words[at]);
    if (number === 0) continue;
    const cast = castAt(words, at);
    const earlier = casts.get(number) ?? cast;
    casts.set(number, earlier === cast ? cast : earlier && cast && OTHER_TYPE);
  }
  return Array.from({ length: parameters }, (_, index) => casts.get(index + 1) ?? 0);
}
