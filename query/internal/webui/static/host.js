// Talks to the page that frames the viewer. The server's policy lets only the pages of --frame-origins
// be that, and nothing that is sent to it is secret, so no origin is named here.

import { dress } from './look.js';
import { adopt } from './session.js';

const patience = 20_000;

/** Takes the token that has been asked for. @type {((token: string) => void) | null} */
let awaited = null;

/** @param {string} type @param {object} [more] */
export const tell = (type, more) => parent.postMessage({ type: 'annal:' + type, ...more }, '*');

/** @returns {Promise<import('./session.js').Credential | null>} */
export const askForToken = () => new Promise((resolve) => {
  const timer = setTimeout(() => resolve(awaited = null), patience);
  awaited = (token) => {
    clearTimeout(timer);
    awaited = null;
    resolve({ token });
  };
  tell('token-needed');
});

export function listenToHost() {
  addEventListener('message', ({ source, data }) => {
    if (source !== parent) return;
    if (data?.type === 'annal:look') dress(data);
    if (data?.type !== 'annal:token' || typeof data.token !== 'string') return;
    if (awaited) awaited(data.token);
    else adopt({ token: data.token }).catch((error) => tell('error', { detail: error.message }));
  });
  tell('ready');
}
