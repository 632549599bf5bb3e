// Random sequences of steps. MODEL_RUNS asks for more of them, and MODEL_SEED for others.
import fc from 'fast-check';

export const RUNS = Number(process.env.MODEL_RUNS ?? 20);
const SEED = Number(process.env.MODEL_SEED ?? 1);

/**
 * `setUp` has the arbitraries of a trial's settings. Each of `steps` has the arbitraries of its arguments, and then
 * what it does to the trial. `run` gets the settings and a list of [waitMs, step].
 */
export function checkSequences({ setUp, steps, waitsMs, runs = RUNS }, run) {
  const step = fc.oneof(
    ...Object.entries(steps).map(([name, parts]) => fc.tuple(fc.constant(name), ...parts.slice(0, -1))),
  );
  const sequence = fc.array(fc.tuple(fc.constantFrom(...waitsMs), step), {
    minLength: 5,
    maxLength: 30,
    size: 'max',
  });
  const bind = ([waitMs, [name, ...args]]) => [waitMs, (trial) => steps[name].at(-1)(trial, ...args)];
  const property = fc.asyncProperty(fc.record({ seed: fc.nat(), ...setUp }), sequence, (settings, drawn) =>
    run(settings, drawn.map(bind)),
  );
  return fc.assert(property, { numRuns: runs, seed: SEED });
}
