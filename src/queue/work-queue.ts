// This folder paces work. The queue in this file runs jobs by key and by priority, `lanes.ts` decides their order, and
// `throttle.ts` limits a rate.
//
// A key waits at most once and never runs twice at the same time. If it is added while it runs, it runs again
// afterwards.
import PQueue from 'p-queue';
import { type Clock, resolvesWithin } from '../basics/clock.ts';
import { Emitter } from '../basics/emitter.ts';
import { type Job, Lanes, type LevelOrder } from './lanes.ts';

export interface QueueObserver {
  added(): void;
  finished(waitedMs: number, workedMs: number): void;
}

export interface WorkQueueOptions<J extends Job<unknown>> extends LevelOrder<J['level']> {
  concurrency: number;
  /** If it is set, a worker leaves a job running after this long, and takes the next one. */
  overtakeAfterMs?: number;
  clock: Clock;
  signal: AbortSignal;
  /** Runs one job. It must handle its own failures, because a rejection counts as a bug and ends the process. */
  work(job: J): Promise<void>;
  /** Is awaited before a job is chosen, so that a worker does not wait for a rate limit with a job of low urgency. */
  admit?: () => Promise<void>;
  /** Updates a job that was added while its key was running, because that run may have changed how urgent it is. */
  reconsider?: (job: J) => J;
  observer?: QueueObserver;
}

export class WorkQueue<J extends Job<unknown>> {
  private readonly lanes: Lanes<J>;
  private readonly workers: PQueue;
  private readonly startedAt = new Map<string, number>();
  private readonly runAgain = new Map<string, J>();
  private readonly jobFinished = new Emitter<string>();
  /** The number of workers that are about to take a job. */
  private workersAwaitingJob = 0;

  constructor(private readonly options: WorkQueueOptions<J>) {
    this.lanes = new Lanes<J>(options);
    this.workers = new PQueue({ concurrency: options.concurrency });
  }

  get depth(): number {
    return this.lanes.size + this.runAgain.size;
  }

  /** Returns how long each running job has run so far. */
  runningMs(): number[] {
    const now = this.options.clock.now();
    return Array.from(this.startedAt.values(), (started) => now - started);
  }

  /** Queues a job. It never starts before the caller's own synchronous code has ended. */
  add(job: J): void {
    const isNew = this.startedAt.has(job.key) ? this.addForLater(job) : this.lanes.add(job);
    if (isNew) this.options.observer?.added();
    this.startWorker();
  }

  /** Resolves once nothing waits at this level. */
  async drained(level: J['level']): Promise<void> {
    while (!this.lanes.isEmpty(level)) await this.jobFinished.next();
  }

  /** Resolves when a job of this key next ends. */
  async finished(key: string): Promise<void> {
    await this.jobFinished.next((ended) => ended === key);
  }

  private addForLater(job: J): boolean {
    const earlier = this.runAgain.get(job.key);
    if (!earlier || this.lanes.isMoreUrgent(job.level, earlier.level)) this.runAgain.set(job.key, job);
    return !earlier;
  }

  private needsWorker(): boolean {
    return this.lanes.available > this.workersAwaitingJob && !this.options.signal.aborted;
  }

  // p-queue holds the workers and not the jobs, so a waiting key costs only a map entry and no promise.
  private startWorker(): void {
    if (this.workers.size > 0 || !this.needsWorker()) return;
    void this.workers.add(() => this.drain());
  }

  private async drain(): Promise<void> {
    const { clock, overtakeAfterMs } = this.options;
    while (this.needsWorker()) {
      this.workersAwaitingJob++;
      await this.options.admit?.();
      this.workersAwaitingJob--;
      const job = this.options.signal.aborted ? undefined : this.lanes.take();
      if (!job) continue;
      const running = this.run(job);
      if (overtakeAfterMs === undefined) await running;
      else if (!(await resolvesWithin(clock, overtakeAfterMs, running)))
        void running.then(() => this.startWorker());
    }
  }

  private async run(job: J): Promise<void> {
    const { clock, observer, reconsider } = this.options;
    const started = clock.now();
    this.startedAt.set(job.key, started);
    await this.options.work(job);
    this.startedAt.delete(job.key);
    this.lanes.finish(job);
    observer?.finished(started - job.since, clock.now() - started);

    const again = this.runAgain.get(job.key);
    if (again) {
      this.runAgain.delete(job.key);
      this.lanes.add(reconsider?.(again) ?? again);
    }
    this.jobFinished.emit(job.key);
  }
}
