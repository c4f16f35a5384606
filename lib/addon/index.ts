// Loads the addon and types its surface.
import { loadAddon } from './loader';
import type { Stored } from './protocol';

/** Abandons background work. Its callback will not be called. */
export type Abandon = () => void;

/** Gets the outcome of background work: the text of its error, or else its value. */
export type Callback<T> = (error: string | undefined, value: T) => void;

/**
 * Gets a packet, which is valid until it returns. The stored values come as further arguments, or
 * as one array if they are many. It must not throw.
 */
export type PacketHandler = (
  lane: ArrayBuffer,
  size: number,
  ...stored: Stored[] | [Stored[]]
) => void;

/** What libpq knows of an open connection. */
export interface NativeInfo {
  backendPid: number;
  serverVersion: number;
  host: string;
  port: string;
  user: string;
  database: string;
  tlsProtocol?: string;
  tlsCipher?: string;
}

/** An established libpq connection. Before `start` and after `close`, other methods throw. */
export interface NativeConnection {
  /** Begins watching the socket. Buffered results heavier than `resultLimit` bytes are refused. */
  start(onPacket: PacketHandler, resultLimit: number): void;
  /** Sends commands. False if some wait for the socket: a Writable event will follow. */
  send(commands: Uint8Array, length: number): boolean;
  /** Sends COPY data, with the same result as `send`. */
  putCopyData(data: Uint8Array): boolean;
  /** Ends COPY IN, as a failure if there is a reason. */
  endCopy(reason?: string): void;
  /** While paused, the socket is not read. */
  setPaused(paused: boolean): void;
  /** Keeps the process alive even when no answer is due. */
  setKeepAlive(keepAlive: boolean): void;
  /** Asks the server to stop what it is running. The value says whether it took the request. */
  cancel(callback: Callback<boolean>): Abandon;
  info(): NativeInfo;
  /** The IP address that was reached, or nothing for a Unix socket. */
  address(): string;
  /** A setting that the server reports, such as `TimeZone`. */
  setting(name: string): string | undefined;
  /** Whether the server has sent something, or hung up, since the socket was last read. */
  hasInput(): boolean;
  /** Closes at once. No packet follows. May be called again. */
  close(): void;
}

/** A host's addresses. With none, `error` and `code` say why. */
export interface HostLookup {
  addresses: string[];
  error: string;
  code: string;
}

/** What a connection needs besides libpq's keywords. */
export interface ConnectExtras {
  /** Sent if the server asks for OAuth. */
  oauthToken?: string;
  /** The file for the protocol traffic that follows the login. */
  trace?: string;
}

/** A libpq connection whose calls block. Being collected closes it. */
export interface BlockingConnection {
  /** Connects, or throws libpq's text. Results heavier than `resultLimit` bytes are refused. */
  open(conninfo: string, extras: ConnectExtras, resultLimit: number): void;
  /** Runs commands, with no Sync among them. The last packet ends in Sync or Closed. */
  run(commands: Uint8Array, length: number, onPacket: PacketHandler): void;
  /** May be called again. */
  close(): void;
}

/** One of libpq's connection keywords. */
export interface KeywordDefinition {
  keyword: string;
  label: string;
  /** `*` for a secret, and `D` for what a dialogue would not ask. */
  display: string;
  /** What it is when a connection string does not set it. */
  value?: string;
  environmentVariable?: string;
  builtIn?: string;
}

/** The addon's exports. */
export interface Addon {
  /** As 150004 for 15.4. */
  readonly libpqVersion: number;
  readonly hasClosePrepared: boolean;
  readonly hasChunkedRows: boolean;
  readonly hasOAuth: boolean;
  readonly BlockingConnection: new () => BlockingConnection;
  /** The keywords that a connection string sets. Its errors may quote the string. */
  parseConninfo(conninfo: string): Record<string, string>;
  /** The keywords in force once the service file, environment and defaults are applied. */
  resolveConninfo(conninfo: string, callback: Callback<Record<string, string>>): Abandon;
  resolveConninfoSync(conninfo: string): Record<string, string>;
  /** Every keyword that this libpq knows. */
  conninfoDefaults(): KeywordDefinition[];
  lookUp(host: string, callback: Callback<HostLookup>): Abandon;
  /** Connects, with no deadline of its own. */
  connect(conninfo: string, callback: Callback<NativeConnection>, extras?: ConnectExtras): Abandon;
  /** The value is libpq's PGPing. Abandoned, its thread goes on until `connect_timeout`. */
  ping(conninfo: string, callback: Callback<number>): Abandon;
}

/** The loaded addon. */
export const addon = loadAddon() as Addon;
