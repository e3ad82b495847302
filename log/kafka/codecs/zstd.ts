import zlib from 'node:zlib';
import { type Codec, MAX_UNPACKED_BYTES } from './codec.js';

type Native = Partial<Record<`zstd${'C' | 'Dec'}ompressSync`, (bytes: Uint8Array, options?: object) => Uint8Array>>;

const LEVEL = 3;
const TOO_LITTLE_ROOM = /code -70$/;

/** Node has zstd from 22.15 on. An older one gets it as WebAssembly. */
export async function loadZstd(): Promise<Codec> {
  const { zstdCompressSync: compress, zstdDecompressSync: decompress } = zlib as Native;
  if (compress && decompress) {
    return { compress, decompress: (bytes) => decompress(bytes, { maxOutputLength: MAX_UNPACKED_BYTES }) };
  }
  const wasm = await import('@bokuweb/zstd-wasm');
  await wasm.init();
  return {
    compress: (bytes) => wasm.compress(bytes, LEVEL),
    decompress(bytes): Uint8Array {
      // Java's frames do not say how large they unpack, and this library needs the room in advance.
      for (let room = 1 << 20; ; room *= 8) {
        try {
          return wasm.decompress(bytes, { defaultHeapSize: room });
        } catch (error) {
          if (room >= MAX_UNPACKED_BYTES || !TOO_LITTLE_ROOM.test(`${error}`)) throw error;
        }
      }
    },
  };
}
