import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { javaArguments, logLevel } from '../../test/support/kafka/java.js';
import { type Command, type ProgramOptions, program } from '../harness/child.js';
import { inCache, inProject } from '../harness/paths.js';
import type { ContainerJob } from '../programs/container.js';

/** A stream processor that runs the workloads as a long-lived process. */
export interface Peer {
  readonly name: string;
  /** A slow peer takes this share of the records, in one round, unless `--full` is given. */
  readonly share?: number;
  /** It does not merge its inputs by time, so it gets a join's stream once it has read the table. */
  readonly needsTableFirst?: boolean;
  /** Installs the peer when it is missing. */
  command(job: ContainerJob, options?: ProgramOptions): Command;
}

/** With no limit a heap would grow to suit the machine, which says nothing of what the app needs. */
const HEAP_MB = 512;

const source = (file: string): string => inProject('bench', 'peers', file);

/** Installs some packages once, into a folder that is named after them. */
function installed(packages: readonly string[], install: (dir: string) => void): string {
  const dir = inCache(
    'peers',
    packages
      .join('+')
      .replace(/[^\w.+]+/g, '-')
      .replace(/^-/, ''),
  );
  if (existsSync(join(dir, 'installed'))) return dir;
  console.error(`Installing ${packages.join(', ')} into ${dir}`);
  mkdirSync(dir, { recursive: true });
  install(dir);
  writeFileSync(join(dir, 'installed'), '');
  return dir;
}

export const millrace: Peer = {
  name: 'millrace',
  command: (job, options) => program('container', job, { heapMb: HEAP_MB, ...options }),
};

export const kafkaStreams: Peer = {
  name: 'kafka-streams',
  command: (job) => ({
    file: 'java',
    args: [`-Xmx${HEAP_MB}m`, logLevel('warn'), ...javaArguments(source('StreamsPeer.java')), JSON.stringify(job)],
  }),
};

export const kafkats: Peer = {
  name: 'kafkats',
  share: 0.002,
  needsTableFirst: true,
  command(job) {
    const packages = ['@kafkats/flow@0.12.0', '@node-rs/crc32@1.10.6'];
    const dir = installed(packages, (cwd) => {
      writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
      execFileSync('npm', ['install', '--prefix', cwd, '--ignore-scripts', '--no-audit', '--no-fund', ...packages]);
    });
    copyFileSync(source('kafkats-peer.mjs'), join(dir, 'peer.mjs'));
    return { file: process.execPath, args: [join(dir, 'peer.mjs'), JSON.stringify(job)] };
  },
};

export const quix: Peer = {
  name: 'quix',
  share: 0.05,
  command(job) {
    const packages = ['quixstreams==3.28.1'];
    const dir = installed(packages, (venv) => {
      execFileSync('python3', ['-m', 'venv', venv]);
      execFileSync(join(venv, 'bin', 'pip'), ['install', '--quiet', ...packages]);
    });
    return { file: join(dir, 'bin', 'python'), args: [source('quix_peer.py'), JSON.stringify(job)] };
  },
};
