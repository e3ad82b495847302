import { PassThrough, Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InputError, type InputOptions, readOffsetsFile, readRecords } from '../../cli/input/index.js';
import { collect, piped, read, scratch } from './input-kit.js';

describe('JSON', () => {
  const values = ['{"a":{"id":12345678901234567890},"t":1706706245000}', '{"a":{"id":"x \\"],"},"t":"2024-01-31"}'];
  it.for([
    ['data.jsonl', `${values.join('\r\n\r\n')}`],
    ['data.json', `\ufeff[\n  ${values.join(',\n  ').replaceAll('":', '": ')}\n]\n`],
    ['data.json', values.join('\n')],
    ['data.jsonl', `[${values}]`],
  ] as [string, string][])('reads %s, and loses no digit (%#)', async ([name, text]) => {
    const options = { key: 'a.ID', timestamp: 't' };
    for (const { records } of [await read(text, options, name), await piped(text, 1, options)]) {
      expect(records).toMatchObject([
        { row: 1, key: '12345678901234567890', value: values[0], timestamp: 1_706_706_245_000 },
        { row: 2, key: 'x "],', value: values[1], timestamp: 1_706_659_200_000 },
      ]);
    }
  });

  it('reports bad members with their lines, and resumes within a line', async () => {
    const { records, bad } = await read('[{"k":1},{"k":null},\n{"k":},\n{"x":1}]', { key: 'k', afterRow: 1 }, 'a.json');
    expect(records).toEqual([{ row: 2, line: 1, key: null, value: '{"k":null}', timestamp: undefined }]);
    expect(bad.map(({ message }) => message).join()).toMatch(/line 2: this is not JSON.*line 3: there is no field "k"/);
  });

  it('refuses an array that is cut short', async () => {
    await expect(read('[{},\n{"a":\n', {}, 'a.json')).rejects.toThrow(/line 2: the text ends before the value/);
    await expect(read('[{},', {}, 'a.json')).rejects.toThrow(/ends before the array/);
  });

  it('gives back the members of any array', async () => {
    const property = fc.asyncProperty(
      fc.array(fc.jsonValue()),
      fc.integer({ min: 1, max: 40 }),
      async (members, size) => {
        const { records } = await piped(JSON.stringify(members, null, size % 3), size, { format: 'json' });
        expect(records.map(({ value }) => value)).toEqual(members.map((member) => JSON.stringify(member)));
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 50 });
  });
});

describe('timestamps', () => {
  const timeOf = async (t: unknown, options?: InputOptions) =>
    (await piped(JSON.stringify({ t }), 99, { timestamp: 't', onBadRow: undefined, ...options })).records[0]?.timestamp;

  it.for([
    '2024-01-31T13:04:05Z',
    '2024-01-31 13:04:05,000',
    '2024-01-31T18:34:05+05:30',
    '2024-01-31 08:04:05 -0500',
    '2024/1/31 13:04:05 UTC',
    '31.01.2024, 13:04:05',
    '1/31/2024 1:04:05 p.m.',
    '31-Jan-24 13:04:05',
    'January 31st, 2024 at 1:04:05 PM',
    'Wed, 31 Jan 2024 13:04:05 GMT',
    'Wed Jan 31 14:04:05 CET 2024',
    'Wed Jan 31 2024 14:04:05 GMT+0100 (Central European Standard Time)',
    '31/Jan/2024:13:04:05 +0000',
    '20240131T130405Z',
    20240131130405,
    1706706245,
    '1706706245.000',
    1706706245000,
    '1706706245000999999',
  ])('reads %s', async (spelling) => {
    expect(await timeOf(spelling)).toBe(Date.UTC(2024, 0, 31, 13, 4, 5));
  });

  it('takes a unit where the size does not show it', async () => {
    await expect(timeOf(45_322.5)).rejects.toThrow(/give --time-unit/);
    expect(await timeOf(45_322.5, { timeUnit: 'excel' })).toBe(Date.UTC(2024, 0, 31, 12));
    expect([await timeOf(0), await timeOf(5, { timeUnit: 'ms' }), await timeOf(1.25, { timeUnit: 's' })]).toEqual([
      0, 5, 1250,
    ]);
  });

  it('follows a zone through its changes of the clocks', async () => {
    const utc = async (time: string) =>
      new Date((await timeOf(time, { timezone: 'America/New_York' })) as number).toISOString();
    expect(await utc('2024-03-10 01:30')).toBe('2024-03-10T06:30:00.000Z');
    expect(await utc('2024-03-10 03:30')).toBe('2024-03-10T07:30:00.000Z');
    expect(await utc('2024-11-03 01:30')).toBe('2024-11-03T05:30:00.000Z');
    expect(await utc('2024-11-03 02:30')).toBe('2024-11-03T07:30:00.000Z');
    await expect(timeOf(0, { timezone: 'Mars' })).rejects.toThrow(/--timezone is "Mars"/);
  });

  it.for(['2024-02-30', '2024-01-31 25:00', '2024-01-31 12:00 IST', '1969-12-31', -1, 'soon', null])(
    'refuses %s',
    async (bad) => {
      await expect(timeOf(bad)).rejects.toThrow(/line 1: the timestamp/);
    },
  );
});

describe('sources', () => {
  it('reads plain lines as they are, and asks when they could be a table', async () => {
    const { records } = await read('to be, or not\n\n  to be\nthat\nis it\n', {}, 'a.txt');
    expect(records.map(({ line, value }) => [line, value])).toEqual([
      [1, 'to be, or not'],
      [3, '  to be'],
      [4, 'that'],
      [5, 'is it'],
    ]);
    await expect(read('a,1\nb,2\n', {}, 'a.txt')).rejects.toThrow(/give --format csv or --format lines/);
  });

  it('names a source that cannot be read', async () => {
    await expect(collect('no-such.csv')).rejects.toThrow(/Cannot read no-such.csv: ENOENT/);
    await expect(collect(import.meta.dirname)).rejects.toThrow(InputError);
  });

  it.for([
    ['csv', 'k,n\n', 'a,1\n'],
    ['jsonl', '', '{"a":1}\n'],
    ['json', '[', '{"a":1},'],
    ['lines', '', 'text\n'],
  ] as const)(
    'reads endless %s only as fast as it is taken, and refuses an endless row',
    async ([format, start, row]) => {
      let rowsGiven = 0;
      function* endless(piece: string) {
        yield Buffer.from(start);
        for (; ; rowsGiven += 1000) yield Buffer.from(piece.repeat(1000));
      }
      const stdin = Readable.from(endless(row));
      let rowsTaken = 0;
      for await (const batch of readRecords('-', { format, stdin })) {
        rowsTaken += batch.length;
        expect(rowsGiven - rowsTaken).toBeLessThan(20_000);
        if (rowsTaken > 50_000) break;
      }
      expect(stdin.destroyed).toBe(true);
      await expect(collect('-', { format, stdin: Readable.from(endless('x')) })).rejects.toThrow(
        /is over 1048576 bytes/,
      );
    },
  );

  it('gives the rows of a pipe that stays open, and stops on a signal', async () => {
    const [stdin, stopper] = [new PassThrough(), new AbortController()];
    stdin.write('k,n\na,1\n');
    const batches = readRecords('-', { key: 'k', stdin, signal: stopper.signal });
    expect((await batches.next()).value).toMatchObject([{ key: 'a' }]);
    const waiting = batches.next();
    stopper.abort();
    await expect(waiting).rejects.toMatchObject({ name: 'AbortError' });
  });

  it('gives records or a clear error, whatever it is fed', async () => {
    const piece = fc.constantFrom(...',;\t"\n\r[]{}:\\1.-é', 'k', '1,5', '01/02/03', 'sep=;', '\ufeff');
    const format = fc.constantFrom(undefined, 'csv', 'json', 'jsonl' as const);
    const field = fc.constantFrom(undefined, '1', 'k');
    const options = fc.record({
      format,
      key: field,
      timestamp: field,
      header: fc.constantFrom(undefined, true, false),
    });
    const property = fc.asyncProperty(fc.array(piece, { size: 'medium' }), options, (pieces, given) =>
      piped(pieces.join(''), 7, given as InputOptions).then(
        () => true,
        (error) => error instanceof InputError,
      ),
    );
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe('an offsets file', () => {
  const offsets = (content: string | Buffer) => readOffsetsFile(scratch('offsets.csv', content));

  it.for([
    'In.a,0,1234\n7,1,0',
    Buffer.from('\ufeffIn.a\t0\t1234\r\n\r\n7\t1\t0\r\n', 'utf16le'),
    'Offsets\nTopic;Partition;Offset\n"In.a";0;1.234\n;;\n7;1,0;0\n',
    '# saved\nOFFSET,TOPIC,PARTITION\n"1,234", In.a ,0\n0,7,1\n0,7,1\n',
  ])('is read as people save it (%#)', async (content) => {
    expect(await offsets(content)).toEqual([
      { topic: 'In.a', partition: 0, offset: 1234 },
      { topic: '7', partition: 1, offset: 0 },
    ]);
  });

  it.for([
    ['a,0,1\na,1\n', /line 2: "a,1" is not TOPIC,PARTITION,OFFSET/],
    ['a,0,1,234\n', /line 1/],
    ['a,0,-1\n', /line 1/],
    ['a,0,1.23E+09\n', /line 1/],
    ['a,0,1\na,0,2\n', /line 2: a-0 has another offset on line 1/],
    ['\n', /has no offsets/],
  ] as [string, RegExp][])('is refused whole for %j', async ([content, message]) => {
    await expect(offsets(content)).rejects.toThrow(message);
  });
});
