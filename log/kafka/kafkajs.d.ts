// The parts of kafkajs that it gives no types for. Its version is pinned, since these are not its public interface.

declare module 'kafkajs/src/broker/saslAuthenticator/*.js' {
  interface Exchange {
    request: { encode(): Promise<Buffer> };
    response?: { decode(answer: Buffer): Promise<unknown>; parse(decoded: unknown): Promise<unknown> };
  }
  interface Place {
    host: string;
    port: number;
    logger: Record<'debug' | 'error', () => void>;
    saslAuthenticate(exchange: Exchange): Promise<unknown>;
  }
  export default function mechanism(user: {
    username: string;
    password: string;
  }): (place: Place) => { authenticate(): Promise<void> };
}

declare module 'kafkajs/src/protocol/error.js' {
  const errors: { readonly errorCodes: readonly { code: number; type: string; message: string }[] };
  export default errors;
}

declare module 'kafkajs-snappy' {
  export default function codec(): {
    compress(source: { buffer: Buffer }): Promise<Buffer>;
    decompress(source: Buffer): Promise<Buffer>;
  };
}
