import { unseal } from '../../calls/sealing';
import { encrypt } from '../../catalog/keys';
import type { Sealable } from '../../database/heads';
import { takeTurn } from '../engine/turn';
import type { TurnInput, TurnOutput, TurnResult } from '../engine/turn-types';

/** No JSON begins with either. An agent of 0.2.0 cannot parse such a state, and leaves the run alone. */
const SEALED_STATE = 'sealed ';
const SEALED_ROW = Buffer.from([0]);

/** What a sealed state holds. */
interface Contents {
  state?: string;
  /** The secrets that its values have held. They stay hidden after they are changed or deleted. */
  held: string[];
}

/**
 * Takes a turn with what the store holds, and gives what it is to hold. An expression can change a
 * secret beyond recognition, so once a run may have met one, its state and values are always encrypted.
 */
export async function takeSealedTurn(stored: TurnInput & { key: Buffer }): Promise<TurnResult> {
  const { key, state, request, messages, secrets } = stored;
  const isSealed =
    state?.startsWith(SEALED_STATE) ||
    Object.keys(secrets).length > 0 ||
    [request, ...messages].some((part) => part?.isSealed);
  if (!isSealed) return takeTurn(stored);

  let input: TurnInput & Contents;
  try {
    input = open(key, stored);
  } catch (error) {
    // Its key may be lost for good, so a run can be cancelled without what it has stored.
    if (stored.stop?.status !== 'cancelled') throw error;
    return takeTurn({ ...stored, state: undefined, request: undefined });
  }
  const result = await takeTurn(input);
  return 'state' in result ? seal(key, input, result) : result;
}

function open(key: Buffer, stored: TurnInput): TurnInput & Contents {
  const { state, request, messages, rows, hidden } = stored;
  const openPart = <Part extends Sealable>(part: Part): Part =>
    part.isSealed && part.body.length > 0 ? { ...part, body: unseal(key, part.body) } : part;
  let contents: Contents = { state, held: [] };
  if (state?.startsWith(SEALED_STATE)) {
    const bytes = unseal(key, Buffer.from(state.slice(SEALED_STATE.length), 'base64'));
    contents = JSON.parse(bytes.toString()) as Contents;
  }
  return {
    ...stored,
    ...contents,
    hidden: [...new Set([...hidden, ...contents.held])],
    request: request && openPart(request),
    messages: messages.map(openPart),
    rows: rows.map(({ id, json }) => ({
      id,
      json: json[0] === SEALED_ROW[0] ? unseal(key, json.subarray(1)) : json,
    })),
  };
}

function seal(key: Buffer, input: TurnInput & Contents, output: TurnOutput): TurnOutput {
  const { hidden, held, request } = input;
  const { state, addedRows } = output;
  const escape = (text: string): string => JSON.stringify(text).slice(1, -1);
  const large = [request?.body, ...addedRows.map(({ json }) => json)];
  // A small value is JSON inside the state's JSON.
  const isHeld = (secret: string): boolean =>
    held.includes(secret) ||
    state.includes(escape(escape(secret))) ||
    large.some((json) => json?.includes(escape(secret)));
  const contents: Contents = { state, held: hidden.filter(isHeld) };
  return {
    ...output,
    sealed: { hidden },
    state: SEALED_STATE + encrypt(key, Buffer.from(JSON.stringify(contents))).toString('base64'),
    addedRows: addedRows.map(({ id, json }) => ({
      id,
      json: Buffer.concat([SEALED_ROW, encrypt(key, json)]),
    })),
  };
}
