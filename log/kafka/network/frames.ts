/** The size of an answer, and the number of the request that it answers. */
const HEADER_BYTES = 8;
/** Sockets share it, since what is read into it is copied out at once. */
const scratch = Buffer.allocUnsafeSlow(16 << 10);

/**
 * Cuts a socket's bytes into answers. The socket reads a large one straight into its place: buffers that are made and
 * dropped by the megabyte bring on full collections.
 */
export class Frames {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private body: Buffer | undefined;
  private filled = 0;
  private expected = 0;

  /** Requests are numbered from 0, and answered in that order. */
  constructor(private readonly deliver: (body: Buffer) => void) {}

  /** Where the socket's next read goes. */
  room(): Buffer {
    const { body, filled } = this;
    return body && body.length - filled > scratch.length ? body.subarray(filled) : scratch;
  }

  /** Takes in what was read into `room`. Throws for bytes that are not Kafka's. */
  take(length: number, room: Uint8Array): void {
    if (room === scratch) this.copy(scratch, length);
    else this.advance(length);
  }

  /** Takes in what was read elsewhere. */
  copy(bytes: Buffer, length: number): void {
    for (let at = 0; at < length; ) {
      const copied = bytes.copy(this.body ?? this.header, this.filled, at, length);
      at += copied;
      this.advance(copied);
    }
  }

  private advance(length: number): void {
    const { body, header } = this;
    this.filled += length;
    if (this.filled < (body ?? header).length) return;
    this.filled = 0;
    this.body = body ? undefined : Buffer.allocUnsafe(this.bodySize());
    if (body) this.deliver(body);
  }

  private bodySize(): number {
    const size = this.header.readInt32BE(0) - 4;
    if (size <= 0 || this.header.readInt32BE(4) !== this.expected) throw new Error('its answer is not that of Kafka');
    this.expected = nextNumber(this.expected);
    return size;
  }
}

export const nextNumber = (number: number): number => (number + 1) % 2 ** 31;
