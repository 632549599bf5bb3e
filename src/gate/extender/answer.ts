// Leads a call of the scheduler to the code for its verb.
import type { GateContext } from '../context.ts';
import { rejectedNodes } from './filter.ts';
import { nodeScores } from './prioritize.ts';
import type { ExtenderAnswer, ExtenderCall } from './requests.ts';

export async function answerCall(call: ExtenderCall, context: GateContext): Promise<ExtenderAnswer> {
  return call.verb === 'prioritize'
    ? { scores: nodeScores(call, context) }
    : { rejected: await rejectedNodes(call, context) };
}
