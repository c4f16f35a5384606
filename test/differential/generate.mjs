// Makes a program from a seed. A program has few statements and few topics, so that each statement
// runs often, and on both sides of whatever could make it stale. Its outcome never depends on timing.
import { Random } from './random.mjs';
import * as schema from './schema.mjs';
import * as statements from './statements.mjs';

const { query, visit } = statements;

/** The topics that change a setting, with the statements that would show a stale one. */
const SETTING_TOPICS = {
  'search-path': { names: ['search_path'], shownBy: [] },
  role: { names: ['role', 'search_path'], shownBy: statements.DOCUMENTS },
  'time-zone': { names: ['TimeZone'], shownBy: statements.LITERALS },
  'date-style': { names: ['DateStyle'], shownBy: statements.LITERALS },
  'row-security': { names: ['app.tenant'], shownBy: statements.DOCUMENTS },
};

/** The topics that add statements and nothing else. */
const STATEMENT_TOPICS = {
  clock: statements.CLOCKS,
  errors: statements.FAILURES,
  'hidden-writes': statements.VISITS,
};

/** What a program may be about. */
export const TOPICS = [
  ...Object.keys(SETTING_TOPICS),
  ...Object.keys(STATEMENT_TOPICS),
  ...['own-ddl', 'widen', 'add-column', 'replace-enum', 'batches', 'streams', 'locks', 'stops'],
];
/** It waits, for five seconds after each change, so few programs have it. */
export const SLOW_TOPIC = 'convert';
const SLOW_SEEDS = 50;

const SESSION_ENDINGS = [
  ['discard all'],
  ['reset all', 'reset role', 'discard temp'],
  ['set role none', 'reset all', 'drop table if exists pg_temp.items'],
];

/** Steps are made for a place: 'client', which may be a pool, or 'session', or 'transaction'. */
class Generator {
  #ids = 100;
  #columnsAdded = 0;
  #isInSession = false;
  /** Set once another client has changed a type, which may cost a transaction one attempt. */
  #needsRetries = false;

  constructor(random, topics) {
    this.random = random;
    this.topics = topics;
    this.asText = random.chance(30);
    this.columns = random.some(1, 2, () => random.pick(statements.COLUMNS));
    if (this.has('replace-enum')) this.columns[0] = 'mood';
    if (this.has('widen')) this.columns.push(random.pick(Object.keys(schema.WIDENINGS)));
    if (this.has(SLOW_TOPIC)) this.columns.push('doc', 'label');
    this.settings = topics.flatMap((topic) => SETTING_TOPICS[topic]?.names ?? []);

    const choose = (list) => (list.length > 0 ? random.some(2, 3, () => random.pick(list)) : []);
    const onItems = (column) => statements.itemStatements(column, this.asText, () => this.#ids++);
    this.statements = [
      ...this.columns.map(onItems),
      ...topics.map((topic) => STATEMENT_TOPICS[topic] ?? SETTING_TOPICS[topic]?.shownBy ?? []),
    ].flatMap(choose);
    if (this.settings.length > 0) this.statements.push(statements.SHOW_SETTINGS);
  }

  has(topic) {
    return this.topics.includes(topic);
  }

  steps(place, least, most, depth = 0) {
    return this.random.some(least, most, () => this.#step(place, depth)).flat();
  }

  #step(place, depth) {
    const isOutside = place !== 'transaction';
    const weights = [
      [4, () => this.#repeated()],
      [2, () => this.#statement()],
      [2, () => (place === 'client' ? this.#unordered() : this.#ordered(place))],
      [depth < 3 && (isOutside ? 4 : 1), () => this.#transaction(place, depth)],
      [place === 'client' && 2, () => this.#session()],
      [place !== 'client' && this.settings.length > 0 && 4, () => this.#setting(place)],
      [place === 'client' && this.has('row-security') && 1, () => this.#tenant()],
      [this.has('own-ddl') && 2, () => this.#ownChange(place)],
      [isOutside && 2, () => this.#otherChange()],
      [this.has('batches') && 4, () => this.#batch(place)],
      [this.has('streams') && 3, () => ({ ...this.#statement(), streams: true })],
      [place === 'client' && this.has('locks') && 1, () => this.#locked()],
      [this.has('stops') && 1, () => this.#endless()],
      // Some of what a session has cached then expires, and some does not.
      [place === 'client' && this.has(SLOW_TOPIC) && 2, () => ({ kind: 'pause', waitMs: 1200 })],
    ];
    return this.random.pick(weights.flatMap(([weight, make]) => Array(+weight).fill(make)))();
  }

  #statement() {
    return this.random.pick(this.statements)(this.random);
  }

  /** Seven runs are enough for the server to consider a generic plan. */
  #repeated() {
    const make = this.random.pick(this.statements);
    return this.random.some(2, this.random.chance(25) ? 8 : 3, () => make(this.random));
  }

  /** Queries whose order does not matter, mostly in runs of one statement. */
  #commuting(least, most) {
    const { random } = this;
    const uses = random.pick(['reads', 'reads', 'adds']);
    const makers = this.has('stops') ? [...this.statements, ...statements.VISITS] : this.statements;
    let make = random.pick(makers);
    const steps = random.some(least, most, () => {
      if (random.chance(15)) make = random.pick(makers);
      return make(random);
    });
    return steps.filter((step) => (step.uses ?? uses) === uses);
  }

  #unordered() {
    return { kind: 'together', steps: this.#withStops(this.#commuting(4, 40)) };
  }

  /** Gives signals and deadlines to queries outside a transaction, at random positions. */
  #withStops(steps) {
    const { random } = this;
    if (!this.has('stops')) return steps;
    return steps.flatMap((step) => {
      if (step.kind !== 'query') return step;
      if (random.chance(6)) return [this.#endless(), step];
      if (random.chance(4)) return { ...step, abortMs: 'before', stops: 'surely' };
      if (step.uses === 'reads' && random.chance(15)) {
        return { ...step, abortMs: random.below(4), stops: 'maybe' };
      }
      return { ...step, ...random.pick([{}, { abortMs: 'never' }, { timeoutMs: 600_000 }]) };
    });
  }

  #endless() {
    const limit = { [this.random.pick(['abortMs', 'timeoutMs'])]: 1 + this.random.below(25) };
    return visit(schema.ENDLESS_VISIT, { ...limit, stops: 'surely' });
  }

  /** On one session the order of the calls holds, so anything may be issued together. */
  #ordered(place) {
    const { random } = this;
    const part = (within) => {
      if (this.settings.length > 0 && random.chance(25)) return this.#setting(within);
      if (this.has('own-ddl') && random.chance(10)) return this.#ownChange(within);
      return random.chance(50) ? this.#repeated() : this.#statement();
    };
    const parts = (within) => random.some(1, 4, () => part(within)).flat();
    if (place === 'transaction') return { kind: 'together', steps: parts(place) };
    if (this.#needsRetries || random.chance(70)) {
      return { kind: 'together', steps: this.#withStops(parts(place)) };
    }
    const [begin, end] = ['begin', random.pick(['commit', 'rollback'])].map((text) =>
      query(text, [], { isNeeded: true }),
    );
    return { kind: 'together', steps: [begin, ...parts('transaction'), end, ...parts(place)] };
  }

  #transaction(place, depth) {
    const { random } = this;
    const isOutermost = place !== 'transaction';
    const asSql = place === 'session' && !this.#needsRetries && random.chance(30);
    const retries = isOutermost && !asSql && (this.#needsRetries || random.chance(30)) ? 3 : 0;
    const steps = this.steps('transaction', 1, 4, depth + 1);
    if (isOutermost && this.settings.length > 0) {
      if (this.has('role') && random.chance(20)) {
        steps.unshift(
          query('reset role'),
          query('set transaction isolation level repeatable read'),
        );
      } else if (random.chance(70)) {
        steps.unshift(this.#setting('transaction'));
      }
    }
    if (retries > 0 && random.chance(15)) steps.push({ kind: 'conflict' });
    const catches = !this.#needsRetries && random.chance(40);
    const step = { kind: 'transaction', steps, retries, asSql, catches };
    return { ...step, rollsBack: random.chance(25), mayBeStale: this.#needsRetries };
  }

  /** A setting that lasts would stay on one session of a pool, so it is made only in a session. */
  #session() {
    this.#isInSession = true;
    const steps = this.steps('session', 3, 8, 1);
    this.#isInSession = false;
    return { kind: 'session', steps, ending: this.random.pick(SESSION_ENDINGS) };
  }

  #setting(place) {
    const { random } = this;
    const isLocal = place === 'transaction' && (!this.#isInSession || random.chance(60));
    return statements.changeSetting(random, random.pick(this.settings), isLocal);
  }

  #tenant() {
    return { kind: 'tenant', name: this.random.pick(statements.SETTINGS['app.tenant']) };
  }

  #someSchema() {
    return this.settings.includes('search_path') ? this.random.pick(schema.SCHEMAS) : 'public';
  }

  #widening() {
    const changes = this.columns.flatMap((column) => schema.WIDENINGS[column] ?? []);
    return this.random.pick(changes.length > 0 ? changes : schema.CONVERSIONS)(this.#someSchema());
  }

  #ownChange(place) {
    const { random } = this;
    const name = this.#someSchema();
    if (place === 'session' && random.chance(20)) {
      return query('create temp table if not exists items as table south.items');
    }
    if (random.chance(this.columns.includes('mood') ? 50 : 5)) {
      return { kind: 'script', text: schema.replaceEnum(name) };
    }
    const text = random.pick([
      this.#widening(),
      this.#widening(),
      random.pick(schema.CONVERSIONS)(name),
      schema.addColumn(name, ++this.#columnsAdded),
    ]);
    return random.pick([
      query(text),
      query(`do $$ begin ${text}; end $$`),
      { kind: 'script', text },
    ]);
  }

  #otherChange() {
    const { random } = this;
    const name = this.#someSchema();
    const topic = random.pick(this.topics);
    const other = (text, waitMs = 0) => ({ kind: 'other', text, waitMs });
    if (topic === 'add-column') return other(schema.addColumn(name, ++this.#columnsAdded));
    if (topic === SLOW_TOPIC && random.chance(40)) {
      return other(random.pick(schema.CONVERSIONS)(name), 5000);
    }
    if (topic !== 'widen' && topic !== 'replace-enum') return [];
    this.#needsRetries = true;
    return other(topic === 'widen' ? this.#widening() : schema.replaceEnum(name));
  }

  #batch(place) {
    const { random } = this;
    const part = () => {
      if (random.chance(15)) return random.pick(statements.ROUTINES)(random);
      if (random.chance(8)) return random.pick(statements.FAILURES)(random);
      if (random.chance(20)) return statements.EFFECT(random);
      if (this.settings.length > 0 && random.chance(20)) return this.#setting('transaction');
      return this.has('own-ddl') && random.chance(10) ? this.#ownChange(place) : this.#statement();
    };
    const steps = random.some(1, 5, part).filter(({ kind }) => kind === 'query');
    return { kind: 'batch', steps };
  }

  /** Two may wait, which leaves a pool a session for the others even without pipelining. */
  #locked() {
    const { random } = this;
    const { lock, texts, isOfRow } = random.pick(statements.LOCKS);
    const text = random.pick(texts);
    const steps = this.#commuting(6, 20);
    const insert = (step) => steps.splice(random.below(steps.length + 1), 0, step);
    // From these the pool learns that the statements are quick.
    const before = [...random.some(2, 4, () => query(text, [1])), ...this.#commuting(4, 8)];
    random.some(1, 2, () => insert(query(text, [1], { waits: true })));
    if (isOfRow) random.some(0, 4, () => insert(query(text, [2])));
    return [...before, { kind: 'locked', lock, steps }];
  }
}

/** The program for a seed, on some of the `allowed` topics. */
export function generate(seed, allowed = TOPICS) {
  const random = new Random(seed);
  // Consecutive seeds go through all the topics.
  const chosen = [allowed[seed % allowed.length], ...random.some(1, 3, () => random.pick(allowed))];
  if (allowed === TOPICS && seed % SLOW_SEEDS === 0) chosen.push(SLOW_TOPIC);
  const generator = new Generator(random, [...new Set(chosen)]);
  return {
    topics: generator.topics,
    asText: generator.asText,
    timeZone: random.pick(['UTC', 'America/New_York']),
    statementCacheSize: random.chance(15) ? 2 : undefined,
    steps: generator.steps('client', 12, 20),
  };
}
