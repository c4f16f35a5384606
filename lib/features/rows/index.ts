// The ways to read a result in parts that a client offers.
export { Cursor } from './cursor';
export { RowStream } from './stream';
