// Polls api/v1/overview, and updates the page in place, so that focus and scrolling stay.
// The daemon folds and filters the fleet, so a poll is small however many backends there are.

import {noteCounters, showPage, showUpstreams} from './backends.js';
import {showPanels} from './panels.js';
import {byId, clockTime, counted, setBadge, setClock, setNotice, setText} from './view.js';

const POLL_MS = 1000;
const CERTIFICATE_POLL_MS = 15000;
const PATIENCE_MS = 4000;

const main = document.querySelector('main');
const folds = new Map();  // Whether an upstream is open, where the user has chosen.
const expanded = new Set();
let certificates = {list: [], askedAt: -Infinity};
let heardAt = null;
let asked = 0;
let timer = null;

const actions = {
    setState,
    showsAll: name => expanded.has(name),
    setShowsAll(name, showsAll) {
        showsAll ? expanded.add(name) : expanded.delete(name);
        refresh();
    },
    setOpen(name, isOpen) {
        folds.set(name, isOpen);
        refresh();
    },
};

/** The ID of the backend whose page is wanted, or nothing. */
const subject = () => new URLSearchParams(`id=${location.hash.slice(1)}`).get('id');

function query() {
    return new URLSearchParams([
        ['filter', byId('filter').value],
        ['backend', subject()],
        ...[...folds].map(([name, isOpen]) => [isOpen ? 'open' : 'closed', name]),
        ...[...expanded].map(name => ['all', name]),
    ]);
}

function show(overview) {
    const {fleet} = overview;
    const out = fleet.total - fleet.eligible;
    const count = counted(fleet.total, 'backend');
    document.title = out > 0 ? `${out} out · Evenkeel` : 'Evenkeel';
    setText(byId('version'), overview.version);
    const summary = out > 0 ? `${out.toLocaleString('en')} of ${count} ${out === 1 ? 'is' : 'are'} out` :
                              `${count}, none out`;
    setText(byId('summary'), subject() && !fleet.page ? `${subject()} is gone. ${summary}` : summary);
    main.classList.toggle('one', Boolean(fleet.page));
    byId('filter').hidden = Boolean(fleet.page);
    showPanels(overview, certificates.list);
    fleet.page ? showPage(fleet.page, actions) : showUpstreams(fleet, actions);
}

async function ask(route, options = {}) {
    const token = sessionStorage.getItem('token');
    const headers = token ? {Authorization: `Bearer ${token}`} : {};
    const response =
        await fetch(`api/v1/${route}`, {...options, headers, signal: AbortSignal.timeout(PATIENCE_MS)});
    const body = await response.json();
    if (!response.ok) throw Object.assign(new Error(body.error), {status: response.status});
    return body;
}

async function setState(backend, upstream, state) {
    const isLast = backend.eligible && upstream.eligible === 1;
    if (isLast && !confirm(`${backend.id} is the last eligible backend of ${upstream.name}. Drain it?`))
        return;
    folds.set(upstream.name, true);  // Or it would fold under the pointer once it is well.
    try {
        await ask(
            `backends/${encodeURIComponent(backend.id)}/state`,
            {method: 'PUT', body: JSON.stringify({state})});
        setNotice(byId('refusal'), '');
    } catch (error) {
        setNotice(
            byId('refusal'),
            `${backend.id}: ${
                error.status ? error.message : 'no answer, so the change may not have been made'}`);
    }
    refresh();
}

function showContact(error) {
    const needsToken = error?.status === 401;
    if (needsToken && byId('sign-in').hidden) setTimeout(() => byId('token').focus());
    byId('sign-in').hidden = !needsToken;
    main.hidden = !heardAt || needsToken;
    main.classList.toggle('stale', Boolean(error));
    setBadge(byId('link'), error ? 'bad' : 'good', !error ? 'Live' : needsToken ? 'Signed out' : 'Not live');
    if (error) document.title = 'Not live · Evenkeel';
    const shown = heardAt ? ` What you see is from ${clockTime(heardAt)}.` : '';
    const problem = error?.status ? `The daemon refuses: ${error.message}.` : 'Lost contact with the daemon.';
    const ofToken = sessionStorage.getItem('token') ? 'That is not the token.' : '';
    setNotice(byId('lost'), !error ? '' : needsToken ? ofToken : `${problem}${shown} Still trying.`);
}

async function poll() {
    if (performance.now() - certificates.askedAt > CERTIFICATE_POLL_MS)
        certificates = {list: await ask('certificates'), askedAt: performance.now()};
    return ask(`overview?${query()}`);
}

async function refresh() {
    clearTimeout(timer);
    const turn = ++asked;
    const began = performance.now();
    const [overview, error] = await poll().then(body => [body, null], failure => [null, failure]);
    if (turn !== asked) return;
    // A busy daemon is polled less often, so that watching it stays cheap.
    timer = setTimeout(refresh, error ? POLL_MS : Math.max(POLL_MS, 4 * (performance.now() - began)));
    if (overview) {
        heardAt = Date.now();
        setClock(overview.timestamp);
        noteCounters(overview);
        show(overview);
    }
    showContact(error);
}

const systemIsDark = matchMedia('(prefers-color-scheme: dark)');

function showTheme() {
    const isDark = (localStorage.getItem('theme') ?? (systemIsDark.matches ? 'dark' : 'light')) === 'dark';
    document.documentElement.classList.toggle('dark', isDark);
    setText(byId('theme'), isDark ? 'Light' : 'Dark');
    byId('theme').onclick = () => {
        localStorage.setItem('theme', isDark ? 'light' : 'dark');
        showTheme();
    };
}

systemIsDark.onchange = showTheme;
byId('filter').oninput = refresh;
window.onhashchange = refresh;
byId('sign-in').onsubmit = event => {
    event.preventDefault();
    sessionStorage.setItem('token', byId('token').value.trim());
    byId('token').value = '';
    refresh();
};
document.onvisibilitychange = refresh;  // Browsers slow the timers of a hidden page.
showTheme();
refresh();
