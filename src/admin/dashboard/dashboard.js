// Polls api/v1/overview, and updates the page in place, so that focus and scrolling stay.
// All that comes from the daemon is set as text, never as markup.

const POLL_MS = 1000;
const PATIENCE_MS = 4000;
const ROWS_AT_FIRST = 25;
const PROBE_SLOTS = 24;
const PLOT_SLOTS = 90;
const RATE_SPAN_MS = 4000;

const byId = id => document.getElementById(id);
const main = document.querySelector('main');
const expanded = new Set();
let overview = null;
let heardAt = null;
let readings = [];  // Of the backends' counters, over the last seconds.
let asked = 0;
let timer = null;

function setText(element, text) {
    if (element.textContent !== text) element.textContent = text;
}

function setBadge(element, tone, text) {
    element.className = `badge ${tone}`;
    setText(element, text);
}

function setNotice(element, text) {
    element.hidden = !text;
    setText(element, text);
}

/** Leaves `parent` with one child for each item, made from a template and kept by its key. */
function showList(parent, template, items, keyOf, update) {
    const wanted = new Set(items.map(keyOf));
    const kept = new Map();
    for (const child of [...parent.children])
        wanted.has(child.key) ? kept.set(child.key, child) : child.remove();
    const focused = document.activeElement;
    let next = parent.firstElementChild;
    for (const item of items) {
        const child = kept.get(keyOf(item)) ?? byId(template).content.firstElementChild.cloneNode(true);
        kept.delete(keyOf(item));
        child.key = keyOf(item);
        if (child === next) {
            next = next.nextElementSibling;
        } else {
            parent.insertBefore(child, next);
        }
        update(child, item);
    }
    for (const child of kept.values()) child.remove();
    if (document.activeElement !== focused && focused.isConnected) focused.focus({preventScroll: true});
}

const numbers = new Intl.NumberFormat('en', {maximumSignificantDigits: 3});
const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
const clockTime = time => new Date(time).toLocaleTimeString([], {hourCycle: 'h23'});

function span(milliseconds) {
    const seconds = Math.max(0, Math.round(milliseconds / 1000));
    if (seconds < 90) return `${seconds} s`;
    if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
    return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** By the daemon's clock, since the browser's may differ. */
const age = timestamp => Date.parse(overview.timestamp) - Date.parse(timestamp);

const IMPAIRMENT_LABELS = {
    none: 'Recovered',
    degraded: 'Degraded',
    stalled: 'Stalled'
};
const STATE_LABELS = {
    ready: 'Enabled',
    draining: 'Draining',
    disabled: 'Disabled'
};

function stateOf(backend) {
    if (backend.unresolved) return ['bad', backend.label];
    if (backend.state === 'draining' && backend.in_flight === 0) return ['held', 'Drained'];
    if (backend.state !== 'ready') return ['held', STATE_LABELS[backend.state]];
    if (!backend.healthy)
        return ['bad', backend.circuit === 'open' && backend.score > 0 ? 'Ejected' : 'Down'];
    if (backend.impairment !== 'none') return ['held', IMPAIRMENT_LABELS[backend.impairment]];
    return backend.circuit === 'half_open' ? ['held', 'On trial'] : ['good', 'Up'];
}

function backendsOf(upstream) {
    const placeholder = (name, label, reason) =>
        ({id: `${upstream.name}@${name}`, unresolved: true, label, reason, probes: ''});
    const used = new Set(upstream.backends.map(backend => backend.name));
    const refused = (upstream.discovery?.refused ?? []).filter(({name}) => !used.has(name));
    return [
        ...upstream.backends,
        ...upstream.unresolved.map(name => placeholder(name, 'Unresolved', 'the name has no address')),
        ...refused.map(({name, reason}) => placeholder(name, 'Refused', reason)),
    ];
}

function showPlot(figure, {title, values, format}) {
    const known = values.filter(value => value !== null);
    const peak = Math.max(0, ...known);
    const x = index => (PLOT_SLOTS - values.length + index) * 180 / (PLOT_SLOTS - 1);
    const y = value => 40 - (peak > 0 ? 34 * value / peak : 0);
    const runs = [[]];
    values.forEach((value, index) => value === null ? runs.push([]) : runs.at(-1).push([x(index), y(value)]));
    const drawn = runs.filter(run => run.length > 0);
    figure.className = title.toLowerCase();
    figure.querySelector('.line').setAttribute('d', drawn.map(run => `M${run.join('L')}h0`).join(''));
    figure.querySelector('.area').setAttribute(
        'd', drawn.map(run => `M${run[0][0]},40L${run.join('L')}V40Z`).join(''));
    const caption = known.length > 0 ? `Peak ${format(peak)} in the last 3 min` : 'Nothing in the last 3 min';
    figure.querySelector('svg').setAttribute('aria-label', `${title}: ${caption}`);
    setText(figure.querySelector('span'), title);
    setText(figure.querySelector('strong'), (values.at(-1) ?? null) === null ? '–' : format(values.at(-1)));
    setText(figure.querySelector('small'), caption);
}

/** A failure is a tall bar, and a pass a short one. */
function showProbes(svg, results) {
    const slots = [...results.padStart(PROBE_SLOTS, '-')];
    const bars = (mark, top) =>
        slots.map((slot, index) => slot === mark ? `M${6 * index},${top}h4V20h-4z` : '').join('');
    svg.querySelector('.unprobed').setAttribute('d', bars('-', 18));
    svg.querySelector('.passed').setAttribute('d', bars('1', 10));
    svg.querySelector('.failed').setAttribute('d', bars('0', 0));
    svg.setAttribute(
        'aria-label',
        `${results.replaceAll('1', '').length} of the last ${counted(results.length, 'probe')} failed`);
}

function rateOf(backend, counter) {
    const earlier = readings[0].backends.get(backend.id);
    const seconds = age(readings[0].timestamp) / 1000;
    return earlier && seconds > 0 ? Math.max(0, backend[counter] - earlier[counter]) / seconds : null;
}

function showBackend(row, backend) {
    const part = selector => row.querySelector(selector);
    const name = backend.id.slice(backend.id.indexOf('@') + 1);
    setText(part('.name'), name);
    setBadge(part('.badge'), ...stateOf(backend));
    setText(part('.reason'), backend.reason ?? '');
    showProbes(part('svg'), backend.probes);
    const button = part('button');
    button.hidden = Boolean(backend.unresolved);
    if (backend.unresolved) {
        for (const selector of ['.details', '.times', '.rate', '.load']) setText(part(selector), '');
        return;
    }

    const details = [
        [backend.name, backend.address].find(text => text !== name),
        backend.source !== 'config' &&
            `from the ${backend.source === 'file' ? 'file' : backend.source.toUpperCase()}`,
        backend.backup && 'backup',
        backend.weight !== 1 && `weight ${backend.weight}`,
        backend.score > 0 && backend.score < 1 && `score ${backend.score.toFixed(2)}`,
    ];
    setText(part('.details'), details.filter(Boolean).join(' · '));
    const returns = backend.returns_at ? ` · back in ${span(-age(backend.returns_at))} at the earliest` : '';
    setText(part('.times'), `for ${span(age(backend.since))}${returns}`);
    const rate = rateOf(backend, 'requests');
    const failing = rateOf(backend, 'failures');
    setText(part('.rate'), rate === null ? '–' : `${numbers.format(rate)}/s`);
    setText(
        part('.load'),
        failing > 0 ? `${numbers.format(failing)}/s failing` : `${backend.in_flight} in flight`);

    const [verb, state] = backend.state === 'ready' ? ['Drain', 'draining'] : ['Enable', 'ready'];
    setText(button, verb);
    button.setAttribute('aria-label', `${verb} ${backend.id}`);
    button.onclick = () => setState(backend, state);
}

function showUpstream(section, {upstream, matching}) {
    const all = backendsOf(upstream);
    const eligible = all.filter(backend => backend.eligible).length;
    setText(section.querySelector('h2'), upstream.name);
    const tone = eligible === 0 ? 'bad' : eligible === all.length ? 'good' : 'held';
    setBadge(section.querySelector('.badge'), tone, `${eligible} of ${all.length} eligible`);

    const {trend} = upstream;
    const perSecond = counts => counts.map(count => count / trend.period_seconds);
    const asRate = value => `${numbers.format(value)}/s`;
    const plots = [
        {title: 'Traffic', values: perSecond(trend.requests), format: asRate},
        {title: 'Errors', values: perSecond(trend.errors), format: asRate},
        {title: 'Latency', values: trend.latency_ms, format: value => `${numbers.format(value)} ms`},
    ];
    showList(section.querySelector('.plots'), 'plot', plots, plot => plot.title, showPlot);

    // Only a long list is reordered, so that a short one never moves under the pointer.
    const isLong = matching.length > ROWS_AT_FIRST;
    const isFine = backend => Number(stateOf(backend)[0] === 'good');
    const ordered = isLong ? [...matching].sort((a, b) => isFine(a) - isFine(b)) : matching;
    const isExpanded = expanded.has(upstream.name);
    showList(
        section.querySelector('tbody'), 'backend', isExpanded ? ordered : ordered.slice(0, ROWS_AT_FIRST),
        backend => backend.id, showBackend);
    const more = section.querySelector('.more');
    more.hidden = !isLong;
    setText(more, isExpanded ? 'Show fewer' : `Show all ${counted(matching.length, 'backend')}`);
    more.onclick = () => {
        isExpanded ? expanded.delete(upstream.name) : expanded.add(upstream.name);
        show();
    };
}

function showEntry(item, {tone, label, aside, title, text}) {
    setBadge(item.querySelector('.badge'), tone, label);
    setText(item.querySelector('small'), aside);
    setText(item.querySelector('strong'), title);
    setText(item.querySelector('p'), text);
}

function badgeOf(event) {
    if (event.state) return [event.state === 'ready' ? 'good' : 'held', STATE_LABELS[event.state]];
    if (event.impairment)
        return [event.impairment === 'none' ? 'good' : 'held', IMPAIRMENT_LABELS[event.impairment]];
    return event.healthy ? ['good', 'Restored'] : ['bad', 'Removed'];
}

function entryFor(event) {
    const [tone, label] = badgeOf(event);
    const aside = age(event.timestamp) < 43200000 ? clockTime(event.timestamp) :
                                                    new Date(event.timestamp).toLocaleString();
    return {key: event.seq, tone, label, aside, title: event.id, text: event.reason};
}

function clusterEntries({nodes, silent, disputed}) {
    const ofNode = node => {
        const [tone, label] =
            node.config_hash === nodes[0].config_hash ? ['good', 'Live'] : ['held', 'Other config'];
        return {
            tone,
            label,
            aside: node.self ? 'this node' : '',
            title: node.name,
            text: `config ${node.config_hash}`
        };
    };
    return [
        ...nodes.map(ofNode),
        ...silent.map(
            name => ({tone: 'bad', label: 'Silent', aside: '', title: name, text: 'It no longer counts.'})),
        ...disputed.slice(0, ROWS_AT_FIRST).map(({id, up, down}) => ({
                                                    tone: 'held',
                                                    label: 'Disputed',
                                                    aside: '',
                                                    title: id,
                                                    text:
                                                        `Up for ${up.join(', ')}; down for ${down.join(', ')}`
                                                })),
    ];
}

function warningsAbout({
    healthy,
    draining,
    kill_switch_sources,
    last_reload_successful,
    state_file_failing,
    certificate_problems,
    cluster,
    upstreams
}) {
    return [
        !healthy && 'The balancer itself is unhealthy. Its log says which part.',
        draining && 'The balancer is shutting down.',
        kill_switch_sources.length > 0 &&
            `The kill switch is on (${kill_switch_sources.join(', ')}): new traffic is turned away.`,
        !last_reload_successful && 'The last reload failed, so the previous config is still in force.',
        state_file_failing && 'The state file cannot be written, so a restart would lose recent changes.',
        ...certificate_problems,
        cluster && !cluster.connected && 'NATS is out of reach, so this node goes by its own view.',
        ...upstreams.map(
            ({name, discovery}) => discovery?.error &&
                `${name} cannot use ${discovery.location}: ${
                                       discovery.error}. Any earlier list stays in use.`),
    ].filter(Boolean);
}

function show() {
    if (!overview) return;
    const all = overview.upstreams.flatMap(backendsOf);
    const out = all.filter(backend => !backend.eligible).length;
    document.title = out > 0 ? `${out} out · Evenkeel` : 'Evenkeel';
    setText(byId('version'), overview.version);
    setText(
        byId('summary'),
        out > 0 ? `${out} of ${counted(all.length, 'backend')} ${out === 1 ? 'is' : 'are'} out` :
                  `${counted(all.length, 'backend')}, none out`);
    showList(byId('warnings'), 'warning', warningsAbout(overview), text => text, setText);

    const wanted = byId('filter').value.trim().toLowerCase();
    const matches = backend =>
        `${backend.id} ${backend.name} ${backend.address} ${stateOf(backend)[1]}`.toLowerCase().includes(
            wanted);
    const groups =
        overview.upstreams.map(upstream => ({upstream, matching: backendsOf(upstream).filter(matches)}));
    showList(
        byId('upstreams'), 'upstream', groups.filter(group => !wanted || group.matching.length > 0),
        group => group.upstream.name, showUpstream);
    showList(byId('events'), 'entry', overview.events.map(entryFor).reverse(), entry => entry.key, showEntry);
    byId('cluster').hidden = !overview.cluster;
    if (overview.cluster)
        showList(byId('nodes'), 'entry', clusterEntries(overview.cluster), entry => entry.title, showEntry);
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

async function setState(backend, state) {
    const upstream = overview.upstreams.find(each => each.backends.includes(backend));
    const isLast = backend.eligible && upstream.backends.filter(each => each.eligible).length === 1;
    if (isLast && !confirm(`${backend.id} is the last eligible backend of ${upstream.name}. Drain it?`))
        return;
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
    main.hidden = !overview || needsToken;
    main.classList.toggle('stale', Boolean(error));
    setBadge(byId('link'), error ? 'bad' : 'good', !error ? 'Live' : needsToken ? 'Signed out' : 'Not live');
    if (error) document.title = 'Not live · Evenkeel';
    const shown = heardAt ? ` What you see is from ${clockTime(heardAt)}.` : '';
    const problem = error?.status ? `The daemon refuses: ${error.message}.` : 'Lost contact with the daemon.';
    const ofToken = sessionStorage.getItem('token') ? 'That is not the token.' : '';
    setNotice(byId('lost'), !error ? '' : needsToken ? ofToken : `${problem}${shown} Still trying.`);
}

async function refresh() {
    clearTimeout(timer);
    const turn = ++asked;
    const began = performance.now();
    const [answer, error] = await ask('overview').then(body => [body, null], failure => [null, failure]);
    if (turn !== asked) return;
    // A huge fleet is polled less often, so that watching it stays cheap.
    timer = setTimeout(refresh, error ? POLL_MS : Math.max(POLL_MS, 4 * (performance.now() - began)));
    if (answer) {
        [overview, heardAt] = [answer, Date.now()];
        const backends = new Map(
            overview.upstreams.flatMap(upstream => upstream.backends).map(backend => [backend.id, backend]));
        readings = [
            ...readings.filter(
                (reading, index) => index === readings.length - 1 || age(reading.timestamp) < RATE_SPAN_MS),
            {timestamp: overview.timestamp, backends}
        ];
        show();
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
byId('filter').oninput = show;
byId('sign-in').onsubmit = event => {
    event.preventDefault();
    sessionStorage.setItem('token', byId('token').value.trim());
    byId('token').value = '';
    refresh();
};
document.onvisibilitychange = refresh;  // Browsers slow the timers of a hidden page.
showTheme();
refresh();
