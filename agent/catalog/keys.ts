import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto';
import { HotfnError, type Redactor, redactor, type Secret } from '../../common';

const INVOKE_PREFIX = 'hotfn_i_';
const SCOPED_PREFIX = 'hotfn_t_';
const SERVICE_PREFIX = 'hotfn_s_';
const PREFIXES = [INVOKE_PREFIX, SCOPED_PREFIX, SERVICE_PREFIX];
const IV_BYTES = 12;
const TAG_BYTES = 16;

export const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex');

export function newToken(isScoped: boolean): string {
  return (isScoped ? SCOPED_PREFIX : INVOKE_PREFIX) + randomBytes(24).toString('base64url');
}

export const isScopedToken = (token: string): boolean => token.startsWith(SCOPED_PREFIX);

/** Agents of 0.2.0 know no scopes and no expiry, so a token that has either is hashed in a way that they never find. */
export function hashOfToken(token: string): string {
  return hashOf(isScopedToken(token) ? `scoped ${token}` : token);
}

/** AES-256-GCM. It can be decrypted only with the same `context`. */
export function encrypt(key: Buffer, bytes: Buffer, context = ''): Buffer {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(Buffer.from(context));
  return Buffer.concat([iv, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
}

/** Gives nothing if the key or the context is another. */
export function decrypt(key: Buffer, sealed: Buffer, context = ''): Buffer | undefined {
  try {
    const cipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, IV_BYTES));
    cipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([cipher.update(sealed.subarray(IV_BYTES, -TAG_BYTES)), cipher.final()]);
  } catch {
    return undefined;
  }
}

/** The agent's secret material, and all that is done with it. */
export class Keys {
  readonly #sealing: Buffer;
  readonly #signing: Buffer;
  readonly #data: Buffer;
  readonly #adminToken: string | undefined;

  constructor(secretsKey: string, adminToken: string | undefined) {
    const derive = (use: string): Buffer =>
      Buffer.from(hkdfSync('sha256', secretsKey, '', use, 32));
    this.#sealing = derive('hotfn secrets');
    this.#signing = derive('hotfn service tokens');
    this.#data = derive('hotfn workflow data');
    this.#adminToken = adminToken;
  }

  get hasAdminToken(): boolean {
    return this.#adminToken !== undefined;
  }

  isAdmin(token: string): boolean {
    return this.#adminToken !== undefined && isSame(token, this.#adminToken);
  }

  /** Whether a function must not see this token, valid or not. */
  isOurs(token: string): boolean {
    return PREFIXES.some((prefix) => token.startsWith(prefix)) || this.isAdmin(token);
  }

  /** Signed and not stored, so every agent with the same key accepts it. A call's id makes it unique. */
  serviceToken(appId: string, expires: number, callId?: string): string {
    return this.#signed(`${appId}.${Math.ceil(expires)}${callId ? `.${callId}` : ''}`);
  }

  isServiceToken(token: string, appId: string, now: number): boolean {
    return this.appOfServiceToken(token, now) === appId;
  }

  /** The id of its app, if it is a service token that is still valid. */
  appOfServiceToken(token: string, now: number): string | undefined {
    const claim = token.slice(SERVICE_PREFIX.length, token.lastIndexOf('.'));
    const [appId, expires] = claim.split('.');
    return Number(expires) > now && isSame(token, this.#signed(claim)) ? appId : undefined;
  }

  #signed(claim: string): string {
    const signature = createHmac('sha256', this.#signing).update(claim).digest('base64url');
    return `${SERVICE_PREFIX}${claim}.${signature}`;
  }

  /** The key for what an app's workflows store. Other threads are given this, and no other key. */
  dataKey(appId: string): Buffer {
    return createHmac('sha256', this.#data).update(appId).digest();
  }

  /** It is bound to the app and the name, so that it cannot be moved to another. */
  seal(appId: string, name: string, value: string): string {
    return encrypt(this.#sealing, Buffer.from(value), `${appId}/${name}`).toString('base64');
  }

  unseal(secret: Secret): string {
    const value = this.tryUnseal(secret);
    if (value !== undefined) return value;
    const message = `the secret ${secret.name} was stored under another --secrets-key; restore that key, or set the secret again`;
    throw new HotfnError('start_failed', message, { agentSpecific: true });
  }

  tryUnseal({
    app_id,
    name,
    sealed,
  }: Pick<Secret, 'app_id' | 'name' | 'sealed'>): string | undefined {
    return decrypt(this.#sealing, Buffer.from(sealed, 'base64'), `${app_id}/${name}`)?.toString();
  }

  /** Hides our tokens and these values. */
  redactor(values: string[]): Redactor {
    return redactor([...values, this.#adminToken ?? '']);
  }
}

function isSame(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(hashOf(a)), Buffer.from(hashOf(b)));
}
