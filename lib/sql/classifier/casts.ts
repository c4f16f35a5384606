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

/** The OID of the built-in type that the placeholder at `at` is cast to, or 0. */
function castAt(words: Words, at: number): number {
  const word = words[at + 2];
  const name = ALIASES.get(word) ?? word ?? '';
  if (words[at + 1] !== '::' || !Object.hasOwn(builtinOids, name) || AMBIGUOUS.has(name)) return 0;
  if (CONTINUATIONS.has(words[at + 3])) return 0;
  const [oid, arrayOid] = builtinOids[name as keyof typeof builtinOids];
  return words[at + 3] === '[' ? arrayOid : oid;
}

/** For each parameter, the type that all its placeholders are cast to, or 0. */
export function castsOf(words: Words, parameters: number): number[] {
  const casts: number[] = new Array(parameters).fill(-1);
  for (let at = 0; at < words.length; at++) {
    const index = parameterOf(words[at]) - 1;
    if (index < 0) continue;
    const cast = castAt(words, at);
    casts[index] = casts[index] === -1 || casts[index] === cast ? cast : 0;
  }
  return casts.map((cast) => Math.max(cast, 0));
}
