// One run of START_REPLICATION: reads as fast as the consumer takes, and no faster.
import { escapeIdentifier } from '../../sql/escape';
import { Queue } from '../../support/queue';
import type { Cells } from '../../types/cells';
import type { Mappings } from '../../types/mappings';
import type { Backlog } from '../backlog';
import { gap } from '../error';
import { formatLsn } from '../lsn';
import type { Settings } from '../options';
import type { Server } from '../server/server';
import { lookUpTypes } from '../server/types';
import { Batcher } from './batcher';
import { Decoder } from './decoder';
import { type Relation, Relations } from './relations';
import { Reporter } from './reporter';

/** Fills the backlog from a slot. A failure fires the link's `ended`. */
export class Stream {
  readonly #relations: Relations;
  readonly #batcher: Batcher;
  readonly #decoder: Decoder;
  readonly #reporter: Reporter;
  /** Records that wait for a lookup of types. */
  readonly #held = new Queue<{ cells: Cells; at: number; end: number }>();
  #isPaused = false;

  /** Call `stop` whatever happens. */
  constructor(
    private readonly server: Server,
    private readonly settings: Settings,
    private readonly backlog: Backlog,
    mappings: Mappings,
  ) {
    this.#relations = new Relations(mappings, settings.traits);
    this.#batcher = new Batcher(backlog, (what) => gap(settings.slot, what));
    this.#reporter = new Reporter(server, backlog, () => this.#isPaused);
    this.#decoder = new Decoder(this.#relations, this.#batcher, (position, wantsReply) => {
      if (wantsReply) this.#reporter.reply(position);
    });
    backlog.onProgress = () => this.#pace();
    server.link.ended.listen(() => this.#pace());
  }

  /** Resolves once the server is streaming from where the backlog ends. */
  start(slot: string): Promise<void> {
    const { publications, messages } = this.settings;
    // A replication command's strings have no backslash escapes, so escapeLiteral does not fit.
    const names = publications.map(escapeIdentifier).join(',').replaceAll("'", "''");
    const options = `proto_version '1', publication_names '${names}', messages '${messages}'`;
    const position = formatLsn(this.backlog.received);
    return this.server.link.stream(
      `START_REPLICATION SLOT "${slot}" LOGICAL ${position} (${options})`,
      (cells, at, end) => this.#onMessages(cells, at, end),
    );
  }

  /** Reports what has been confirmed, and ends the timers. */
  stop(): void {
    this.backlog.onProgress = undefined;
    this.#reporter.stop();
  }

  #onMessages(cells: Cells, first: number, end: number): void {
    this.#reporter.onHeard();
    const isWaiting = this.#held.length > 0;
    const at = isWaiting ? first : this.#decoder.decode(cells, first, end);
    if (at < end) {
      this.#held.push({ cells: cells.keep(), at, end });
      if (!isWaiting) this.#catchUp().catch((error) => this.server.link.ended.fire(error));
    }
    this.#pace();
  }

  async #catchUp(): Promise<void> {
    const decoder = this.#decoder;
    for (let part = this.#held.at(0); part; part = this.#held.at(0)) {
      const relation: Relation | undefined = decoder.wanted;
      if (relation) {
        const oids = relation.columns.map(({ oid }) => oid);
        const types = await lookUpTypes(this.server, oids, this.#batcher.xid);
        if (this.server.link.ended.fired) return;
        this.#relations.compile(relation, types);
      }
      part.at = decoder.decode(part.cells, part.at, part.end);
      if (part.at === part.end) this.#held.shift();
    }
    this.#pace();
  }

  /** Stops or resumes reading, and has any progress reported. */
  #pace(): void {
    const { backlog, server } = this;
    if (!backlog.onProgress) return;
    const isPaused = backlog.isFull || this.#held.length > 0 || server.link.ended.fired;
    if (isPaused !== this.#isPaused) server.link.setPaused(isPaused);
    this.#isPaused = isPaused;
    this.#reporter.onProgress();
  }
}
