// pqlane/replication: follows a database's changes through logical replication.
/// <reference types="node" preserve="true" />
export type {
  Batch,
  Change,
  DeleteChange,
  InsertChange,
  MessageChange,
  TableChange,
  TruncateChange,
  UpdateChange,
} from './changes';
export { ReplicationError } from './error';
export { Feed, subscribe } from './feed';
export type { SubscribeOptions, TableTraits } from './options';
export { dropSlot, type SlotLag, slotLag } from './server/slots';
