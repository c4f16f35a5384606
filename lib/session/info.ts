import { addon } from '../addon';
import { TransactionStatus } from '../addon/protocol';
import { ConnectionError } from '../errors';
import type { Session } from './session';

/** A session's details. Versions are numbers such as 150004, for 15.4. */
export interface ConnectionInfo {
  backendPid: number;
  serverVersion: number;
  libpqVersion: number;
  /** The host that was reached, or the directory of its socket. */
  host: string;
  port: number;
  user: string;
  database: string;
  /** False unless the connection is encrypted. */
  tls: false | { protocol: string; cipher: string };
  /** As of the last time that no query was in flight. */
  transactionStatus: 'idle' | 'transaction' | 'failed';
  /** The settings that the server reports whenever they change. */
  settings: Record<string, string>;
}

/** libpq can only be asked for a reported setting by its name. */
const REPORTED = `application_name client_encoding DateStyle default_transaction_read_only
  in_hot_standby integer_datetimes IntervalStyle is_superuser scram_iterations search_path
  server_encoding server_version session_authorization standard_conforming_strings TimeZone`.split(
  /\s+/,
);

const STATUSES = {
  [TransactionStatus.Idle]: 'idle',
  [TransactionStatus.Active]: 'idle',
  [TransactionStatus.InTransaction]: 'transaction',
  [TransactionStatus.Failed]: 'failed',
} as const;

/** Throws ConnectionError unless the session is connected. */
export function infoOf({ native, ended, status }: Session): ConnectionInfo {
  if (!native) {
    throw (
      ended?.copy('not-sent') ?? new ConnectionError('not connected yet', { outcome: 'not-sent' })
    );
  }
  const { tlsProtocol: protocol, tlsCipher: cipher = '', port, ...details } = native.info();
  const settings = REPORTED.map((name) => [name, native.setting(name)]);
  return {
    ...details,
    libpqVersion: addon.libpqVersion,
    port: Number(port),
    tls: protocol !== undefined && { protocol, cipher },
    transactionStatus: STATUSES[status],
    settings: Object.fromEntries(settings.filter(([, value]) => value !== undefined)),
  };
}
