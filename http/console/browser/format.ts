const WHOLE = new Intl.NumberFormat('en-US');
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
export const UNKNOWN = '–';

export function whole(value: number | undefined): string {
  return value === undefined ? UNKNOWN : WHOLE.format(value);
}

export function short(value: number): string {
  return SHORT.format(value);
}

export function perSecond(rate: number | undefined): string {
  return rate === undefined ? UNKNOWN : `${short(rate)}/s`;
}

/** In UTC, such as `2013-01-01 00:15:00`. A number that is past any date stays a number. */
export function time(millis: number | undefined): string {
  if (millis === undefined || millis < 0) return UNKNOWN;
  const iso: string | null = new Date(millis).toJSON();
  return iso?.replace('T', ' ').slice(0, -5) ?? String(millis);
}

/** The end leaves out a day that it shares with the start, and both leave out seconds that are 0. */
export function span({ start, end }: { start: number; end: number }): string {
  const minutes = start % 60_000 === 0 && end % 60_000 === 0;
  const [from = '', to = ''] = [start, end].map((each) => time(each).replace(minutes ? /:00$/ : /$/, ''));
  return `${from} – ${to.startsWith(from.slice(0, 11)) ? to.slice(11) : to}`;
}

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function counted(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
}
