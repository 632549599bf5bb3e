// How long and how often the measures do things. Times are in seconds.

export const FULL = {
  poll: 10,
  bareCalls: 10_000,
  freshVolumes: 300,
  steady: 300,
  scrapeEvery: 30,
  joinEvery: 10,
  idle: 75,
  quiet: 2,
  soak: 900,
  soakJoinEvery: 1,
  busy: 30,
  copies: 100,
  faults: Infinity,
  manifestMiB: 64,
  placedPods: 500,
  outcomes: 40,
  decisions: 2000,
  stalls: { nodes: 300, volumes: [1000, 3000, 10_000], pods: [500, 2000], seconds: 20 },
};

export type Pace = typeof FULL;

/** Enough to see that it all works. */
export const SMOKE: Pace = {
  poll: 0.5,
  bareCalls: 100,
  freshVolumes: 5,
  steady: 2,
  scrapeEvery: 1,
  joinEvery: 0.5,
  idle: 1,
  quiet: 0.5,
  soak: 3,
  soakJoinEvery: 0.1,
  busy: 1,
  copies: 3,
  faults: 2,
  manifestMiB: 1,
  placedPods: 10,
  outcomes: 1,
  decisions: 20,
  stalls: { nodes: 3, volumes: [10], pods: [10], seconds: 0.5 },
};
