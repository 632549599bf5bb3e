// A child process whose output a test can wait for.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from './wait.js';

export const ROOT = join(import.meta.dirname, '../..');
export const BUNDLE = join(ROOT, 'dist/csi-capacity.cjs');

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** @typedef {import('node:child_process').SpawnOptions} SpawnOptions */

export class Program {
  stdout = '';
  stderr = '';

  /**
   * Nothing of the environment but PATH is passed on, so that no real kubeconfig is ever found.
   * @param {string[]} words
   * @param {SpawnOptions} [options]
   */
  constructor([command, ...args], { env, ...options } = {}) {
    /** @type {import('node:child_process').ChildProcess} */
    this.child = spawn(command, args, {
      stdio: ['ignore', 'pipe', 'pipe'],
      env: { PATH: process.env.PATH, HOME: '/nonexistent', ...env },
      ...options,
    });
    running.add(this.child);
    for (const stream of ['stdout', 'stderr'])
      this.child[stream]?.setEncoding('utf8').on('data', (text) => (this[stream] += text));
    this.child.on('error', (error) => (this.stderr += error.message));
    /**
     * The exit status, or the name of the signal.
     * @type {Promise<number | NodeJS.Signals>}
     */
    this.exited = new Promise((resolve) => {
      this.child.on('close', (status, signal) => {
        running.delete(this.child);
        resolve(status ?? signal);
      });
    });
  }

  get isRunning() {
    return running.has(this.child);
  }

  lines(pattern) {
    return this.stderr.split('\n').filter((line) => pattern.test(line));
  }

  /**
   * Resolves with the match, once the log has it so many times.
   * @returns {Promise<RegExpExecArray>}
   */
  logged(pattern, times = 1) {
    return eventually(() => {
      const lines = this.lines(pattern);
      assert.ok(lines.length >= times, `the log has ${pattern} ${lines.length} times, not ${times}`);
      return pattern.exec(lines[times - 1]);
    });
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    return this.exited;
  }

  /** Ends it at once. Under `npm run coverage` it first gets a moment to exit, since only then does it write its counts. */
  async discard() {
    if (process.env.NODE_V8_COVERAGE)
      await Promise.race([this.stop(), sleep(5000, undefined, { ref: false })]);
    await this.stop('SIGKILL');
  }
}

/** Runs it to its end. */
export async function run(command, options) {
  const program = new Program(command, options);
  return { status: await program.exited, stdout: program.stdout, stderr: program.stderr };
}

export class Sidecar extends Program {
  /** It must have been started with --http-endpoint. */
  async fetch(path) {
    const [, port] = await this.logged(/serving metrics.*port\W+(\d+)/);
    return fetch(`http://127.0.0.1:${port}${path}`);
  }

  /**
   * From each series, spelled as in the scrape, to its value.
   * @returns {Promise<Record<string, number>>}
   */
  async metrics() {
    const lines = (await (await this.fetch('/metrics')).text())
      .split('\n')
      .filter((line) => line && !line.startsWith('#'));
    return Object.fromEntries(
      lines.map((line) => [line.slice(0, line.lastIndexOf(' ')), Number(line.slice(line.lastIndexOf(' ')))]),
    );
  }
}
