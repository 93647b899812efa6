import { Secret, TOTP } from 'otpauth';

// RFC 6238 with the defaults, the only settings that every authenticator app supports: SHA-1, six digits, 30 seconds.

/** Steps by which a device's clock may be off, either way. */
const DRIFT = 1;

/** 160 bits, as RFC 4226 §4 recommends, in base32. */
export const newKey = (): string => new Secret({ size: 20 }).base32;

/** What an app reads from a QR code. */
export function keyUri(key: string, issuer: string, account: string): string {
  // Apps split the label at a colon, even an escaped one.
  const plain = (name: string): string => name.replaceAll(':', ' ');
  return new TOTP({ secret: key, issuer: plain(issuer), label: plain(account) }).toString();
}

/** The digits of a code as it was typed or pasted, such as "123 456". Undefined if it cannot be a code. */
export function digitsOf(typed: string): string | undefined {
  const digits = typed.normalize('NFKC').replace(/[\s\p{Pd}\p{Cf}]/gu, '');
  return /^\d{6}$/.test(digits) ? digits : undefined;
}

/** The time step that the code belongs to. Undefined if the code is not valid at about the current time. */
export function stepOf(key: string, digits: string): number | undefined {
  const [totp, timestamp] = [new TOTP({ secret: key }), Date.now()];
  const drift = totp.validate({ token: digits, timestamp, window: DRIFT });
  return drift === null ? undefined : totp.counter({ timestamp }) + drift;
}
