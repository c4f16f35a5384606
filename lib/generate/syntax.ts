// Writes text into TypeScript so that it stays text.
import { IDENTIFIER } from './annotations';

/** What would end a line, be invisible in a review, or reorder the text around it. */
const UNSAFE = /[^\P{Cc}\n\t]|[\u2028\u2029\ufeff\p{Bidi_Control}]/gu;
const PLAIN_KEY = new RegExp(`^(?=[\\w$]*$)${IDENTIFIER}$`, 'u');

const spelledOut = (text: string): string =>
  text.replace(
    UNSAFE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** A string literal. */
export function quoted(text: string): string {
  const escaped = text.replace(/['\\]/g, '\\$&').replaceAll('\n', '\\n').replaceAll('\t', '\\t');
  return `'${spelledOut(escaped)}'`;
}

/** A template literal without substitutions, which keeps the lines of `text`. */
export function template(text: string): string {
  return `\`${spelledOut(text.replace(/[`\\]|\$\{/g, '\\$&'))}\``;
}

/** A property's name in an object literal or a type. */
export function property(key: string): string {
  // Written plainly or in quotes, this one would set the object's prototype.
  if (key === '__proto__') return `[${quoted(key)}]`;
  return PLAIN_KEY.test(key) ? key : quoted(key);
}

/** A doc comment and the line break after it, or nothing if there are no lines. */
export function docComment(given: readonly string[]): string {
  const text = spelledOut(given.join('\n').trim()).replaceAll('*/', '*\\/');
  if (text === '') return '';
  // On a comment's last line, the compiler would obey a leading @ts-ignore.
  if (!/\n|^[\s/*]*@/.test(text)) return `/** ${text} */\n`;
  return `/**\n${text.replace(/^/gm, ' * ').replace(/ +$/gm, '')}\n */\n`;
}

/** Items between braces, a line each, for code that is itself indented by `indent`. */
export function block(items: readonly string[], terminator: ',' | ';', indent = ''): string {
  return `{\n${items.map((item) => `${indent}  ${item}${terminator}\n`).join('')}${indent}}`;
}

/** The imports of one module, under names that clash with nothing else in it. */
export class Imports {
  readonly #taken: Set<string>;
  readonly #modules = new Map<string, Map<string, { local: string; isValue: boolean }>>();

  constructor(taken: Iterable<string>) {
    this.#taken = new Set(taken);
  }

  /** A name that nothing else has. */
  reserve(wanted: string): string {
    let name = wanted;
    while (this.#taken.has(name)) name += '_';
    this.#taken.add(name);
    return name;
  }

  /** The local name of an exported type. */
  type(name: string, module = 'pqlane'): string {
    return this.#entry(name, module).local;
  }

  /** The local name of an exported value. */
  value(name: string, module = 'pqlane'): string {
    return Object.assign(this.#entry(name, module), { isValue: true }).local;
  }

  #entry(name: string, module: string): { local: string; isValue: boolean } {
    const names = this.#modules.get(module) ?? new Map();
    this.#modules.set(module, names);
    if (!names.has(name)) names.set(name, { local: this.reserve(name), isValue: false });
    return names.get(name);
  }

  /** The import declarations. A module that gives only types is not loaded. */
  toString(): string {
    const declarations = [...this.#modules].map(([module, names]) => {
      const hasValue = [...names.values()].some(({ isValue }) => isValue);
      const items = [...names]
        .sort(([a], [b]) => (a < b ? -1 : 1))
        .map(([name, { local, isValue }]) => {
          return `${hasValue && !isValue ? 'type ' : ''}${name}${local === name ? '' : ` as ${local}`}`;
        });
      return `import ${hasValue ? '' : 'type '}{ ${items.join(', ')} } from ${quoted(module)};\n`;
    });
    return declarations.join('');
  }
}
