// The lines of a query's comment that say what the server cannot: `-- @nullable bio` and its kin.
import { Mistake } from './problem';

/** One annotation's word about one parameter or column. */
export interface Annotation {
  readonly tag: 'nullable' | 'notnull' | 'type' | 'schema' | 'trait';
  /** As written, without quotes. `:name` and `$1` mean a parameter alone. */
  readonly target: string;
  /** Whether the target was followed by `[]`, and so means an array's elements. */
  readonly elements: boolean;
  /** A TypeScript type, or the name of an export. */
  readonly code: string;
  /** The module that exports the first name in `code`. */
  readonly module: string | undefined;
  /** Where its line is in the file. */
  readonly index: number;
}

/** A JavaScript identifier, as the source of a pattern with the flag `u`. */
export const IDENTIFIER = String.raw`[\p{ID_Start}_$][\p{ID_Continue}$]*`;

/** The tags of annotations, as the source of a pattern. */
export const TAGS = 'nullable|notnull|type|schema|trait';

const TAG = new RegExp(String.raw`^@(${TAGS})(?:\s+(.*))?$`, 's');
const TARGET = String.raw`(?:"((?:[^"]|"")+)"|([^\s,"[\]]+))`;
const LISTED = new RegExp(String.raw`${TARGET}(\[\])?(?:\s*,\s*|\s+|$)`, 'gy');
const DEFINITION = new RegExp(
  String.raw`^${TARGET}\s+(.+?)(?:\s+from\s+(?:'([^']+)'|"([^"]+)");?)?$`,
);
const EXPORT = new RegExp(`^${IDENTIFIER}$`, 'u');
const TYPE_START = new RegExp(`^${IDENTIFIER}`, 'u');
const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}', '<': '>' };

/** Whether `code` is made as a type is, so that it cannot run or spoil the code around it. */
function isType(code: string): boolean {
  const open: string[] = [];
  for (const character of code.replace(/'[^'\\]*'|"[^"\\]*"/g, 'x')) {
    if (Object.hasOwn(CLOSERS, character)) open.push(CLOSERS[character]);
    else if (character === open.at(-1)) open.pop();
    else if (open.length > 0 && ',;:?'.includes(character)) continue;
    else if (!/[\p{ID_Continue}$ \t.|&-]/u.test(character)) return false;
  }
  return open.length === 0;
}

const unquote = (quoted: string | undefined, bare: string): string =>
  quoted?.replaceAll('""', '"') ?? bare;

const EXAMPLES = {
  nullable: '@nullable nickname, tags[]',
  notnull: '@notnull total, tags[]',
  type: "@type settings Settings from './types.js'",
  schema: "@schema settings settingsSchema from './schemas.js'",
  trait: "@trait price money from './traits.js'",
};

/** What a comment line says, or undefined if it is prose. Throws Mistake if it is malformed. */
export function readAnnotations(line: string, index: number): Annotation[] | undefined {
  const found = TAG.exec(line.trim());
  if (!found) return undefined;
  const tag = found[1] as Annotation['tag'];
  const rest = found[2] ?? '';
  const malformed = new Mistake(`write @${tag} as in: -- ${EXAMPLES[tag]}`, index);

  if (tag === 'nullable' || tag === 'notnull') {
    const items = [...rest.matchAll(LISTED)];
    if (rest === '' || items.map(([text]) => text).join('') !== rest) throw malformed;
    return items.map(([, quoted, bare, brackets]) => {
      const target = unquote(quoted, bare);
      return { tag, target, elements: brackets !== undefined, code: '', module: undefined, index };
    });
  }

  const parts = DEFINITION.exec(rest);
  if (!parts) throw malformed;
  const [, quoted, bare, code] = parts;
  const module: string | undefined = parts[4] ?? parts[5];
  const isValid =
    tag === 'type'
      ? isType(code) && (module === undefined || TYPE_START.test(code))
      : module !== undefined && EXPORT.test(code);
  if (!isValid) throw malformed;
  return [{ tag, target: unquote(quoted, bare), elements: false, code, module, index }];
}
