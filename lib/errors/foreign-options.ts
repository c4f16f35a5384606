// What to write in place of an option of pg or postgres.js.

/** Our option, and how to write it if its name does not say. */
type Counterpart = readonly [option: string, usage?: string];

const setting = (name: string): Counterpart => ['settings', `settings: { ${name}: … }`];
const keyword = (name: string, unit = '…'): Counterpart => ['libpq', `libpq: { ${name}: ${unit} }`];
const milliseconds = (option: string): Counterpart => [option, `${option}, in milliseconds`];
const CUSTOM: Counterpart = ['custom', 'custom: [t.custom({ name, decode, encode })]'];

const COUNTERPARTS: Readonly<Record<string, Counterpart>> = {
  // pg
  application_name: setting('application_name'),
  connectionTimeoutMillis: [
    'libpq',
    "libpq: { connect_timeout: seconds }, and a pool's acquireTimeoutMs",
  ],
  fallback_application_name: keyword('fallback_application_name'),
  getTypeParser: CUSTOM,
  idle_in_transaction_session_timeout: setting('idle_in_transaction_session_timeout'),
  idleTimeoutMillis: ['idleTimeoutMs'],
  keepAlive: keyword('keepalives', '1 or 0'),
  keepAliveInitialDelayMillis: keyword('keepalives_idle', 'seconds'),
  lock_timeout: setting('lock_timeout'),
  maxLifetimeSeconds: milliseconds('maxLifetimeMs'),
  maxUses: ['maxLifetimeMs'],
  name: ['prepare', 'no name, as statements are prepared unless prepare is false'],
  options: setting('name'),
  query_timeout: milliseconds('timeoutMs'),
  statement_timeout: ['timeoutMs'],
  // postgres.js
  bigint: ['int8'],
  channel_binding: keyword('channel_binding'),
  connect_timeout: keyword('connect_timeout', 'seconds'),
  connection: ['settings'],
  db: ['database'],
  debug: ['traceValues', 'the tracing channel pqlane:query, with traceValues for the parameters'],
  hostname: ['host'],
  idle_timeout: milliseconds('idleTimeoutMs'),
  keep_alive: keyword('keepalives_idle', 'seconds'),
  max_lifetime: milliseconds('maxLifetimeMs'),
  max_pipeline: ['pipeline', 'pipeline: false to turn pipelining off'],
  no_prepare: ['prepare', 'prepare: false'],
  onnotice: ['onNotice'],
  pass: ['password'],
  path: ['host', "host, with the socket's directory"],
  queue_timeout: milliseconds('acquireTimeoutMs'),
  require_auth: keyword('require_auth'),
  sslnegotiation: keyword('sslnegotiation'),
  target_session_attrs: keyword('target_session_attrs'),
  transform: ['camelCase'],
  username: ['user'],
};

/** A client's options that have no counterpart, and why none is needed. */
const NEEDLESS: Readonly<Record<string, string>> = {
  allowExitOnIdle: 'idle connections never keep the process alive',
  binary: 'results come in binary wherever that gives the same values',
  client_encoding: 'the encoding is always UTF8',
  fetch_types: 'a type is looked up only when a query needs it',
  infer: "the server infers each parameter's type, unless a cast or a trait gives it",
  unref_sockets: 'idle connections never keep the process alive',
};

/** Advice on an unknown option, given those that are `known` in its place. Undefined if there is none. */
export function optionAdvice(name: string, known: readonly string[]): string | undefined {
  if (Object.hasOwn(NEEDLESS, name) && known.includes('libpq')) {
    return `leave it out, as ${NEEDLESS[name]}`;
  }
  if (!Object.hasOwn(COUNTERPARTS, name)) return undefined;
  const [option, usage = option] = COUNTERPARTS[name];
  return known.includes(option) ? `use ${usage}` : undefined;
}
