// The SQL of one direction of one step.
import { createHash } from 'node:crypto';
import { lineAt } from '../errors/excerpt';
import { type Refusal, readPsql } from '../sql/psql';
import { scan } from '../sql/scanner';
import { type Direction, type Directive, findDirectives, type Span } from './directives';
import {
  controlsTransaction,
  opensWith,
  refusesTransaction,
  type Statement,
  split,
  unwrapped,
} from './statements';
import type { Version } from './version';

/** A text of migrations, and the name that errors give it. */
export interface Source {
  readonly file: string;
  readonly text: string;
  readonly directives: readonly Directive[];
}

/** The source that a file's content makes. */
export function sourceOf(file: string, content: string): Source {
  const { text } = readPsql(content);
  return { file, text, directives: findDirectives(text) };
}

/**
 * Whether a section runs in a transaction, where none of its lines says.
 * - `always`, `never`: just so.
 * - `enclosed`: always, and a BEGIN and COMMIT around the whole are taken to ask for that.
 * - `inferred`: as `enclosed`, unless it has transactions of its own or only what cannot run in one.
 * - `inferred-mixed`: as `inferred`, but one statement that cannot run in a transaction is enough.
 */
export type TransactionRule = 'always' | 'never' | 'enclosed' | 'inferred' | 'inferred-mixed';

/** What a layout knows about a section. */
export interface SectionTraits {
  readonly version: Version;
  readonly direction: Direction;
  readonly transaction: TransactionRule;
  /** Whether `${name}` stands for a value, as in Flyway. */
  readonly hasPlaceholders?: boolean | undefined;
}

/** What is sent to the server at once: a statement, or several that stand or fall together. */
export interface Batch extends Span {
  readonly isScript?: boolean;
}

function scriptOf(statements: readonly Statement[]): readonly Batch[] {
  if (statements.length < 2) return statements;
  const { end } = statements[statements.length - 1];
  return [{ start: statements[0].start, end, isScript: true }];
}

/** What a step runs to go up, or to go down. */
export class Section {
  readonly statements: readonly Statement[];
  readonly #directives: readonly Directive[];
  /** The statements between two of the lines that separate or group them. */
  readonly #runs: { statements: Statement[]; isGroup: boolean }[] = [];
  #execution: { transactional: boolean; batches: readonly Batch[] } | undefined;

  /** There are several spans if a dbmate file has several blocks. They run in the order given. */
  constructor(
    readonly source: Source,
    private readonly spans: readonly Span[],
    readonly traits: SectionTraits,
  ) {
    this.#directives = spans.flatMap((span) => this.#directivesIn(span));
    for (const span of spans) {
      let { start } = span;
      let isGroup = false;
      const cutAt = (end: number): void => {
        this.#runs.push({ statements: split(source.text, { start, end }), isGroup });
        start = end;
      };
      for (const { kind, start: at } of this.#directivesIn(span)) {
        if (kind !== 'breakpoint' && kind !== 'group-start' && kind !== 'group-end') continue;
        cutAt(at);
        if (kind !== 'breakpoint') isGroup = kind === 'group-start';
      }
      cutAt(span.end);
    }
    this.statements = this.#runs.flatMap(({ statements }) => statements);
  }

  #directivesIn({ start, end }: Span): Directive[] {
    return this.source.directives.filter((each) => each.start >= start && each.start < end);
  }

  #statementsIn({ start, end }: Span): Statement[] {
    return this.statements.filter((each) => each.end > start && each.start < end);
  }

  /** Whether it runs in a transaction of ours, and in what pieces. */
  get execution(): { transactional: boolean; batches: readonly Batch[] } {
    this.#execution ??= this.#chooseExecution();
    return this.#execution;
  }

  #chooseExecution(): Section['execution'] {
    const { statements, source, traits } = this;
    const rule = traits.transaction;
    const optsOut = this.#directives.some(
      (each) => each.kind === 'no-transaction' || (each.kind === 'marker' && each.noTransaction),
    );
    if (optsOut || rule === 'never') {
      const batches = this.#runs.flatMap((run) =>
        run.isGroup ? scriptOf(run.statements) : run.statements,
      );
      return { transactional: false, batches };
    }
    const inner = rule === 'always' ? statements : unwrapped(source.text, statements);
    if (rule === 'inferred' || rule === 'inferred-mixed') {
      const isNeutral = (each: Statement): boolean =>
        rule === 'inferred-mixed' || opensWith(each, /^(?:re)?set\b/);
      if (
        statements.some(refusesTransaction) &&
        statements.every((each) => refusesTransaction(each) || isNeutral(each))
      ) {
        return { transactional: false, batches: statements };
      }
      if (inner.some((each) => controlsTransaction(source.text, each))) {
        return { transactional: false, batches: scriptOf(statements) };
      }
    }
    return { transactional: true, batches: inner };
  }

  /** A line that may have been meant to end the section, and that SQL follows. */
  get strayMarker(): Refusal | undefined {
    const { direction, version } = this.traits;
    for (const span of this.spans) {
      const statements = this.#statementsIn(span);
      for (const line of this.#directivesIn(span)) {
        if (line.kind !== 'marker' || !statements.some(({ end }) => end > line.start)) continue;
        if (line.direction === direction && (line.version ?? version) === version) continue;
        if (line.doubt === 'faint' && statements[0].start > line.start) continue;
        return {
          index: line.start,
          reason: `"${this.textOf(line).trim()}" looks like a marker, but the SQL below it would run as part of version ${version} ${direction}; give that SQL its own ${line.direction} section or file, or reword the comment`,
        };
      }
    }
    return undefined;
  }

  /** The first thing found that keeps it from being run. */
  get obstacle(): Refusal | undefined {
    let group: Directive | undefined;
    const unpaired = 'StatementBegin and StatementEnd must come in pairs';
    for (const line of this.#directives) {
      if (line.kind === 'unsupported') return { index: line.start, reason: line.reason };
      if (line.kind === (group ? 'group-start' : 'group-end')) {
        return { index: line.start, reason: unpaired };
      }
      if (line.kind === 'group-start') group = line;
      if (line.kind === 'group-end') group = undefined;
    }
    if (group) return { index: group.start, reason: unpaired };
    for (const span of this.spans) {
      const found = readPsql(this.textOf(span)).refusal ?? this.#placeholderIn(span);
      if (found) return { ...found, index: span.start + found.index };
    }
    const { transactional, batches } = this.execution;
    const control =
      transactional && batches.find((each) => controlsTransaction(this.source.text, each));
    if (!control) return undefined;
    return {
      index: control.start,
      reason: `version ${this.traits.version} already runs in a transaction; remove BEGIN, COMMIT and ROLLBACK, or add the line "-- no-transaction"`,
    };
  }

  #placeholderIn(span: Span): Refusal | undefined {
    if (!this.traits.hasPlaceholders) return undefined;
    for (const statement of this.#statementsIn(span)) {
      const found = /\$\{[a-z_][\w:.-]*\}/i.exec(this.textOf(statement));
      if (!found) continue;
      return {
        index: statement.start - span.start + found.index,
        reason: `Flyway's placeholders are not supported; write the value of ${found[0]} into the file, or if it is plain text put placeholderReplacement=false in the file's .conf`,
      };
    }
    return undefined;
  }

  /** Of the SQL without its layout and comments, which editors and formatters change. */
  get checksum(): string {
    const bodies = this.spans.map((span) => {
      const statements = this.#statementsIn(span);
      const whole = { start: statements[0]?.start ?? 0, end: statements.at(-1)?.end ?? 0 };
      let body = '';
      let end = 0;
      for (const token of scan(this.textOf(whole))) {
        body += token.start > end ? ` ${token.text}` : token.text;
        end = token.start + token.text.length;
      }
      return body;
    });
    return createHash('sha256').update(bodies.join('; ')).digest('hex');
  }

  /** A stretch of the source's text. */
  textOf({ start, end }: Span): string {
    return this.source.text.slice(start, end);
  }

  /** The file and line of an index in the source, by default of the section's start. */
  placeOf(index: number = this.spans[0].start): { file: string; line: number } {
    return placeIn(this.source, index);
  }
}

/** The file and line of an index in a source. */
export function placeIn({ file, text }: Source, index: number): { file: string; line: number } {
  return { file, line: lineAt(text, index) };
}
