import { fieldFailure } from '../../core/index.js';
import { emailKey } from '../users/users.js';

export const MIN_PASSWORD_LENGTH = 10;
const MAX_PASSWORD_LENGTH = 256;

export function checkPasswordRules(password: string, email = ''): void {
  const characters = [...password.normalize('NFKC')];
  let fault: string | undefined;
  if (characters.length < MIN_PASSWORD_LENGTH) fault = `must have at least ${MIN_PASSWORD_LENGTH} characters`;
  else if (characters.length > MAX_PASSWORD_LENGTH) fault = `must have at most ${MAX_PASSWORD_LENGTH} characters`;
  else if (new Set(characters).size < 4 || /^(0?123456789\d*|qwertyuiop|password\d*)!?$/i.test(password))
    fault = 'is too easy to guess';
  else if (emailKey(password) === emailKey(email)) fault = 'must not be the email address';
  if (fault) throw fieldFailure('weak_password', 'password', fault);
}
