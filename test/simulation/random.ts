import { createHash } from 'node:crypto';

/** A seeded source of choices. */
export class Random {
  constructor(private state: number) {}

  /** From 0 up to, and not including, 1. */
  next() {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  }

  below(limit: number) {
    return Math.floor(this.next() * limit);
  }

  chance(odds: number) {
    return odds > 0 && this.next() < odds;
  }

  pick<T>(options: readonly T[]): T {
    return options[this.below(options.length)] as T;
  }

  bytes(length: number) {
    return Uint8Array.from({ length }, () => this.below(256));
  }
}

/** Runs `work` with seeded nonces, and with digests that do not wait for another thread. One call at a time. */
export async function withSeededCrypto<T>(random: Random, work: () => Promise<T>) {
  Object.assign(crypto, {
    getRandomValues(bytes: Uint8Array) {
      for (let i = 0; i < bytes.length; i++) bytes[i] = random.below(256);
      return bytes;
    },
  });
  Object.assign(crypto.subtle, {
    digest: async (_: string, bytes: Uint8Array) => new Uint8Array(createHash('sha256').update(bytes).digest()).buffer,
  });
  try {
    return await work();
  } finally {
    Reflect.deleteProperty(crypto, 'getRandomValues');
    Reflect.deleteProperty(crypto.subtle, 'digest');
  }
}
