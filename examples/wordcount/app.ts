import { defineApp, StreamsBuilder, serdes } from 'millrace';

/** Letters and digits of any script, and an apostrophe between them. */
const WORD = /[\p{L}\p{M}\p{N}]+(?:'[\p{L}\p{M}]+)*/gu;

const builder = new StreamsBuilder();

builder
  .stream('lines', { key: serdes.string, value: serdes.string })
  .nonNull()
  .flatMapValues((line): string[] => line.normalize().toLowerCase().replaceAll('’', "'").match(WORD) ?? [])
  .groupBy((_key, word) => word, { name: 'by-word' })
  .count({ name: 'counts' })
  .toStream()
  .to('word-counts');

export default defineApp({ id: 'wordcount', topology: builder.build(), expose: ['counts'] });
