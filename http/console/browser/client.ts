/** The page is at `<base>/` or `<base>/console`, and the base may be a stage that was typed with no slash after it. */
const BASE = location.origin + location.pathname.replace(/\/(console)?$/, '');
const TOKEN = `millrace-token ${BASE}`;

export interface Store {
  readonly name: string;
  readonly kind: string;
  readonly keySerde: string;
}

/** An answer that is an error. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    detail: string,
  ) {
    super(detail);
  }
}

/** The token is kept for this tab alone, and is never put in an address. */
export function keepToken(token: string): void {
  sessionStorage.setItem(TOKEN, token);
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN) !== null;
}

export async function get<T>(path: string, query: Record<string, string> = {}): Promise<T> {
  const search = new URLSearchParams(query).toString();
  const response = await fetch(`${BASE}${path}${search && `?${search}`}`, {
    headers: hasToken() ? { authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {},
    signal: AbortSignal.timeout(30_000),
  });
  const body = await response.json().catch(() => undefined);
  // Health that is DOWN has the status 503, and is an answer all the same.
  if (body && (response.ok || body.checks)) return body;
  throw new Refusal(response.status, body?.detail ?? `The app answered with the status ${response.status}.`);
}

export function reasonOf(error: unknown): string {
  return error instanceof Refusal ? error.message : 'The app does not answer.';
}

/** The parameters for one key. As a range, any instance answers it, where `key` could be sent on to another origin. */
export function onlyKey(text: string): Record<string, string> {
  return text === '' ? { key: '' } : { from: text, to: text };
}

/** A key as a query spells it. */
export function keyText({ keySerde }: Store, key: unknown): string {
  const plain = ['string', 'uuid', 'bytes', 'bigint', 'double'].includes(keySerde);
  return plain ? String(key) : JSON.stringify(key);
}

export function isWindowed({ kind }: Store): boolean {
  return kind === 'window' || kind === 'session';
}
