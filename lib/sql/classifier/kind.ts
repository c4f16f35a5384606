// What kind of statement a text is. Only reserved words and positions count, since UPDATE, KEY and
// most other keywords are also valid names.
import { afterGroup, isLabel, isString, setOf, type Words } from './words';

/** The kinds of statement that are sent or followed up in different ways. */
export type SqlKind =
  /** SELECT, VALUES, TABLE, or a WITH that changes nothing. */
  | 'read'
  /** INSERT, UPDATE, DELETE, MERGE, SELECT INTO, or a WITH that contains one. */
  | 'write'
  /** Opens a transaction. */
  | 'begin'
  /** Ends a transaction. */
  | 'end'
  /** COPY from STDIN or to STDOUT. */
  | 'copy'
  /** CALL or DO, which may commit unless a transaction is open. */
  | 'routine'
  | 'other';

const READS = setOf('select values table with');
const WRITES = setOf('insert update delete merge');
const ENDS = setOf('commit end rollback abort');

/** Whether the query that starts at `start`, or one in its WITH list, is a write. */
function writes(words: Words, start: number): boolean {
  let at = start;
  while (words[at] === '(') at++;
  if (words[at] !== 'with') return WRITES.has(words[at]);
  do {
    // Before the reserved AS stand only RECURSIVE, the name and its columns.
    at = words.indexOf('as', at);
    if (at >= 0) at = words.indexOf('(', at);
    if (at < 0) return false;
    if (writes(words, at)) return true;
    at = afterGroup(words, at);
    if (words[at] === 'search') at = afterClause(words, at + 5, 'set');
    if (words[at] === 'cycle') at = afterClause(words, at + 2, 'using');
  } while (words[at] === ',');
  return WRITES.has(words[at]);
}

/** SEARCH and CYCLE end in a keyword and a column's name. */
function afterClause(words: Words, from: number, keyword: string): number {
  const at = words.indexOf(keyword, from);
  return at < 0 ? words.length : at + 2;
}

/** Whether a read has the INTO that makes a table of its rows. */
export function selectsInto(words: Words): boolean {
  for (let at = words.indexOf('into'); at > 0; at = words.indexOf('into', at + 1)) {
    if (!isLabel(words, at) && words[at - 1] !== 'insert' && words[at - 1] !== 'merge') return true;
  }
  return false;
}

function copiesWithClient(words: Words): boolean {
  for (let at = 1; at < words.length; at = words[at] === '(' ? afterGroup(words, at) : at + 1) {
    if ((words[at] === 'from' || words[at] === 'to') && !isLabel(words, at)) {
      return words[at + 1] === 'stdin' || words[at + 1] === 'stdout';
    }
  }
  return false;
}

/** Whether a statement ends a transaction or goes back to a savepoint. */
export function unwinds(words: Words): boolean {
  const [first, second, third] = words;
  return ENDS.has(first) || (first === 'prepare' && second === 'transaction' && isString(third));
}

/** The kind of one statement. */
export function kindOf(words: Words): SqlKind {
  const first = words.find((word) => word !== '(');
  if (WRITES.has(first)) return 'write';
  if (READS.has(first)) return writes(words, 0) || selectsInto(words) ? 'write' : 'read';
  if (first === 'begin' || first === 'start') return 'begin';
  if (unwinds(words)) return words.includes('to') || words[1] === 'prepared' ? 'other' : 'end';
  if (first === 'call' || first === 'do') return 'routine';
  return first === 'copy' && copiesWithClient(words) ? 'copy' : 'other';
}
