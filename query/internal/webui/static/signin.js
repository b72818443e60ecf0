// Signs in with a key, or at the OIDC provider by the authorization code flow with PKCE.

import { call } from './api.js';
import { failure, field, fill, form, h } from './dom.js';
import { brand } from './look.js';
import { kept, remember } from './session.js';
import { go, view } from './state.js';

/** @param {Uint8Array} bytes */
const base64url = (bytes) => btoa(String.fromCharCode(...bytes)).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));
const here = () => location.origin + location.pathname;

/** @param {string} authorizationURL */
async function leave(authorizationURL) {
  if (!crypto.subtle) throw new Error('Single sign-on needs HTTPS or localhost.');
  const attempt = { state: random(), nonce: random(), verifier: random(), view: location.hash };
  kept.set('sign-in', JSON.stringify(attempt));
  const challenge = base64url(new Uint8Array(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(attempt.verifier))));
  const url = new URL(authorizationURL);
  for (const [name, value] of Object.entries({ redirect_uri: here(), state: attempt.state, nonce: attempt.nonce, code_challenge: challenge, code_challenge_method: 'S256' })) {
    url.searchParams.set(name, value);
  }
  location.assign(url);
}

/** Finishes a sign-in, if the provider has sent the browser back, and restores the view from before it. */
export async function comeBack() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has('code') && !answer.has('error')) return;
  const attempt = JSON.parse(kept.get('sign-in') || '{}');
  kept.set('sign-in', '');
  history.replaceState(null, '', here() + (attempt.view ?? ''));
  dispatchEvent(new HashChangeEvent('hashchange'));
  if (!attempt.state || attempt.state !== answer.get('state')) throw new Error('That sign-in was not begun in this tab. Try again.');
  if (answer.has('error')) throw new Error('The provider refused the sign-in: ' + (answer.get('error_description') ?? answer.get('error')));
  const signedIn = await call('/v1/sign-in', { token: '', body: { code: answer.get('code'), code_verifier: attempt.verifier, nonce: attempt.nonce, redirect_uri: here() } });
  remember(signedIn.token, signedIn.refresh_token);
}

/** Asks the provider for a new token, if it has offered that. @returns {Promise<import('./session.js').Credential | null>} */
export async function refresh() {
  const refreshToken = kept.get('refresh-token');
  return refreshToken ? call('/v1/sign-in', { token: '', body: { refresh_token: refreshToken } }) : null;
}

/** @param {unknown} [problem] */
export function signIn(problem) {
  const provider = h('div', { class: 'provider' });
  const tenant = h('input', { value: view.tenant, autocapitalize: 'off' });
  const key = h('input', { type: 'password', required: true, autocomplete: 'off' });
  fill(document.body, h('main', { class: 'entrance' }, h('div', { class: 'card' }, brand(), h('h1', {}, 'Sign in'), !!problem && failure(problem), provider,
    form('Sign in', [
      field('API key or token', key, 'On a new server, the files admin.key and operator.key in the data folder each hold one.'),
      field('Tenant', tenant, 'Optional. A tenant’s key leads to its own, and the operator key to the console.'),
    ], async () => {
      remember(key.value.trim());
      go({ tenant: tenant.value.trim() }, true);
      location.reload();
    }))));
  key.focus();
  call('/v1/sign-in', { token: '' }).then(({ authorization_url: url }) => {
    if (url) fill(provider, form('Continue with single sign-on', [], () => leave(url)), h('p', { class: 'hint' }, 'or'));
  }, (error) => fill(provider, failure(error)));
}
