// Turns the addon's records into changes.
import { Fault } from '../../addon/protocol';
import { ConversionError } from '../../errors';
import { FAULTS } from '../../session/results/result';
import type { Cells } from '../../types/cells';
import { AlteredType } from '../../types/codec';
import { type Change, NONE_UNCHANGED, tableChange } from '../changes';
import { unreadable } from '../error';
import type { Lsn } from '../lsn';
import type { Batcher } from './batcher';
import { Message } from './messages';
import { inTable } from './relation';
import type { Relation, Relations } from './relations';

const lsnAt = (cells: Cells, at: number): Lsn => BigInt.asUintN(64, cells.bigints[at]);

/** Reads one stream's records in order. */
export class Decoder {
  /** The table whose types `decode` has stopped for. */
  wanted: Relation | undefined;

  constructor(
    private readonly relations: Relations,
    private readonly batcher: Batcher,
    private readonly onKeepalive: (position: Lsn, wantsReply: boolean) => void,
  ) {}

  /** Gives `end`, or else the record to go on from once `wanted` has been compiled. */
  decode(cells: Cells, first: number, end: number): number {
    const { batcher } = this;
    for (let record = first; record < end; record = cells.high(record)) {
      const at = record + 1;
      switch (cells.low(record) as Message) {
        case Message.Insert:
          if (!this.#row('insert', cells, at)) return record;
          break;
        case Message.Update:
          if (!this.#row('update', cells, at)) return record;
          break;
        case Message.Delete:
          if (!this.#row('delete', cells, at)) return record;
          break;
        case Message.Begin:
          batcher.begin(lsnAt(cells, at), cells.low(at + 2) >>> 0, cells.doubles[at + 1]);
          break;
        case Message.Commit:
          batcher.commit(lsnAt(cells, at), lsnAt(cells, at + 1));
          break;
        default:
          this.#rare(cells.low(record), cells, at);
      }
    }
    return end;
  }

  /** False if the table's types must be looked up first. */
  #row(kind: 'insert' | 'update' | 'delete', cells: Cells, at: number): boolean {
    if (this.batcher.skips()) return true;
    const relation = this.relations.at(cells, at);
    const { reader } = relation;
    const isFresh = this.wanted === relation;
    this.wanted = relation;
    if (!reader) return false;
    const oldTuple = cells.low(at + 1);
    const newTuple = cells.high(at + 1);
    let change: Change;
    try {
      const old = oldTuple ? reader.read(cells, oldTuple) : null;
      const row = newTuple ? reader.read(cells, newTuple) : null;
      change = tableChange(kind, relation, row, old, newTuple ? reader.unchanged : NONE_UNCHANGED);
    } catch (error) {
      if ((error as Error).cause instanceof AlteredType && !isFresh) return false;
      throw inTable(error, relation);
    }
    this.wanted = undefined;
    this.batcher.add(change, cells.high(at));
    return true;
  }

  #rare(type: Message, cells: Cells, at: number): void {
    const { batcher, relations } = this;
    if (type === Message.Keepalive) {
      batcher.advance(lsnAt(cells, at));
      this.onKeepalive(lsnAt(cells, at), cells.low(at + 1) !== 0);
    } else if (type === Message.Relation) {
      relations.describe(cells, at);
    } else if (type === Message.Type) {
      relations.noteType(cells, at);
    } else if (type === Message.Truncate) {
      for (let index = 1; index <= cells.low(at); index++) {
        if (!batcher.skips())
          batcher.add(tableChange('truncate', relations.at(cells, at + index)), 0);
      }
    } else if (type === Message.Logical) {
      this.#logical(cells, at);
    } else if (type === Message.Fault) {
      throw this.#fault(cells, at);
    }
  }

  #logical(cells: Cells, at: number): void {
    const change: Change = {
      kind: 'message',
      schema: null,
      table: null,
      row: null,
      old: null,
      unchanged: NONE_UNCHANGED,
      prefix: cells.text(at + 2),
      content: cells.bytes(at + 3),
    };
    if (cells.low(at) === 0) this.batcher.addAlone(change, lsnAt(cells, at + 1), cells.high(at));
    else if (!this.batcher.skips()) this.batcher.add(change, cells.high(at));
  }

  #fault(cells: Cells, at: number): unknown {
    const fault: Fault = cells.low(at);
    if (fault === Fault.Malformed || cells.high(at) < 0)
      return unreadable('a message is malformed');
    const relation = this.relations.at(cells, at + 1);
    const column = relation.columns[cells.high(at)]?.name;
    return inTable(new ConversionError(FAULTS[fault], { column }), relation);
  }
}
