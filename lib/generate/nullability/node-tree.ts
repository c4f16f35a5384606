// Reads the text of a pg_node_tree: the server's own form of an analysed statement.

/** A field's value: a node, a list, a word, a constant's bytes, or nothing. */
type Item = Node | Item[] | string | Uint8Array | undefined;

/** A tree that lacks what the analysis relies on. */
export class UnreadableTree extends Error {}

/** One node. Asking for a field that it lacks throws, so that a change of format cannot mislead. */
export class Node {
  constructor(
    readonly tag: string,
    readonly fields: ReadonlyMap<string, Item>,
  ) {}

  #field(name: string): Item {
    if (!this.fields.has(name)) throw new UnreadableTree(`${this.tag} has no field ${name}`);
    return this.fields.get(name);
  }

  word(name: string): string {
    return String(this.#field(name));
  }

  number(name: string): number {
    return Number(this.#field(name));
  }

  flag(name: string): boolean {
    return this.#field(name) === 'true';
  }

  /** Whether the field holds anything. An empty list does not count. */
  has(name: string): boolean {
    return this.#field(name) !== undefined;
  }

  child(name: string): Node {
    const item = this.#field(name);
    if (item instanceof Node) return item;
    throw new UnreadableTree(`${this.tag}'s ${name} is not a node`);
  }

  /** The items of a list, which the caller knows to be `T`. */
  list<T extends Item = Node>(name: string): T[] {
    return (this.#field(name) ?? []) as T[];
  }

  /** The items of a list of integers or OIDs, which begins with a letter that says which. */
  numbers(name: string): number[] {
    return this.list<string>(name).slice(1).map(Number);
  }

  /** A CONST's value as it lies in the server's memory. It is empty for NULL. */
  get bytes(): Uint8Array {
    return (this.#field('constvalue') as Uint8Array | undefined) ?? new Uint8Array();
  }
}

/** The tags that PostgreSQL 14 spells differently from its successors. */
const RENAMED: Readonly<Record<string, string>> = {
  RTE: 'RANGETBLENTRY',
  ARRAY: 'ARRAYEXPR',
  CASE: 'CASEEXPR',
  WHEN: 'CASEWHEN',
  COALESCE: 'COALESCEEXPR',
  MINMAX: 'MINMAXEXPR',
  ROW: 'ROWEXPR',
  COLLATE: 'COLLATEEXPR',
};

const TOKEN = /[(){}]|(?:\\.|[^ \n\t(){}\\])+/gs;

/** The query in the text of `pg_proc.prosqlbody` or `pg_rewrite.ev_action`. */
export function parseQuery(text: string): Node {
  const tokens = text.match(TOKEN) ?? [];
  let at = 0;
  const next = (): string => {
    if (at === tokens.length) throw new UnreadableTree('the tree ends early');
    return tokens[at++];
  };
  const until = <T>(end: string, read: () => T): T[] => {
    const items: T[] = [];
    while (tokens[at] !== end) items.push(read());
    at++;
    return items;
  };
  // A name may itself begin with a colon, so fields are told from values by their place alone.
  const readField = (): [string, Item] => {
    const name = next().slice(1);
    const value = readItem();
    if (name !== 'constvalue' || value === undefined) return [name, value];
    next();
    return [name, Uint8Array.from(until(']', next), Number)];
  };
  const readItem = (): Item => {
    const token = next();
    if (token === '(') return until(')', readItem);
    if (token !== '{') return token === '<>' ? undefined : token;
    const tag = next();
    return new Node(RENAMED[tag] ?? tag, new Map(until('}', readField)));
  };

  let root = readItem();
  while (Array.isArray(root) && root.length === 1) [root] = root;
  if (root instanceof Node && root.tag === 'QUERY') return root;
  throw new UnreadableTree('the tree is not one query');
}

/** Calls `visit` for each node in `item`, parents first. If it gives false, children are skipped. */
export function walk(item: Item, visit: (node: Node) => unknown): void {
  if (Array.isArray(item)) for (const each of item) walk(each, visit);
  else if (item instanceof Node && visit(item) !== false) {
    for (const each of item.fields.values()) walk(each, visit);
  }
}

/** Whether any node in `item` passes the test. */
export function contains(item: Item, test: (node: Node) => boolean): boolean {
  let found = false;
  walk(item, (node) => {
    found ||= test(node);
    return !found;
  });
  return found;
}

/** The fields that say where or how a thing was written, and not what it computes. */
const INCIDENTAL = /^(?:location|list_start|list_end|varnosyn|varattnosyn|varnullingrels)$/;

/** A text that is the same for two expressions only if they compute the same. */
export function spell(item: Item): string {
  if (Array.isArray(item)) return `(${item.map(spell).join(' ')})`;
  if (!(item instanceof Node)) return String(item);
  const fields = [...item.fields].filter(([name]) => !INCIDENTAL.test(name));
  return `{${item.tag} ${fields.map(([, value]) => spell(value)).join(' ')}}`;
}

/** The fields in which nodes name the function that they call. */
export const FUNCTION_FIELDS = ['funcid', 'aggfnoid', 'winfnoid'];

/** The fields in which the commonest nodes give the type of their result. */
export const TYPE_FIELDS = [
  ...['vartype', 'consttype', 'paramtype', 'funcresulttype', 'opresulttype', 'resulttype'],
  ...['aggtype', 'wintype', 'casetype', 'coalescetype', 'array_typeid'],
];

/** The OID of an expression's type, if its node says. */
export function typeOf(node: Node): number | undefined {
  const field = TYPE_FIELDS.find((name) => node.fields.has(name));
  return field ? node.number(field) : undefined;
}
