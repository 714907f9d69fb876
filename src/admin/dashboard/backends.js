// The upstreams with their backends, and the page of one backend.

import {showEvents} from './panels.js';
import {age, asMilliseconds, asPercent, asRate, byId, clockTime, counted, orDash, PLOT_SLOTS, setBadge, setText, showEntry, showList, showPlot, showProbes, span} from './view.js';

const RATE_SPAN_MS = 4000;
const BAD_LABELS = ['Down', 'Ejected', 'Unresolved', 'Refused'];

let readings = [];                      // Of the counters, over the last seconds.
let watched = {id: null, samples: []};  // The traffic of the backend whose page is open.

/** Call it once with each answer of the daemon. */
export function noteCounters({timestamp, fleet: {upstreams, page}}) {
    const counters = new Map();
    for (const upstream of upstreams.filter(each => each.open)) {
        counters.set(upstream.name, upstream.counters);
        for (const backend of upstream.backends) counters.set(backend.id, backend.counters);
    }
    if (page)
        counters.set(page.backend.id, page.backend.counters)
            .set(`peers of ${page.backend.id}`, page.peers.counters);
    const isRecent = (reading, index) =>
        index === readings.length - 1 || age(reading.timestamp) < RATE_SPAN_MS;
    readings = [...readings.filter(isRecent), {timestamp, counters}];

    if (watched.id !== page?.backend.id) watched = {id: page?.backend.id, samples: []};
    if (page) watched.samples = [...watched.samples, trafficOf(page.backend.id)].slice(-PLOT_SLOTS);
}

/** A figure that is not known yet is NaN. */
function trafficOf(key) {
    const first = readings.find(reading => reading.counters.has(key));
    const [before, now] = [first?.counters.get(key), readings.at(-1).counters.get(key)];
    const growth = name => Math.max(0, now?.[name] - before?.[name]);
    const seconds = age(first?.timestamp) / 1000;
    return {
        rate: growth('requests') / seconds,
        failing: growth('failures') / seconds,
        errors: Math.min(1, growth('failures') / growth('requests')),
        latency: growth('response_ms') / growth('responses'),
    };
}

const toneOf = ({label}) => label === 'Up' ? 'good' : BAD_LABELS.includes(label) ? 'bad' : 'held';

function detailsOf(backend, name) {
    return [
        [backend.name, backend.address].find(text => text !== name),
        backend.source !== 'config' &&
            `from the ${backend.source === 'file' ? 'file' : backend.source.toUpperCase()}`,
        backend.backup && 'backup',
        backend.weight !== 1 && `weight ${backend.weight}`,
        backend.score > 0 && backend.score < 1 && `score ${backend.score.toFixed(2)}`,
    ].filter(Boolean)
        .join(' · ');
}

function showState(element, backend, onClick) {
    const part = selector => element.querySelector(selector);
    const name = backend.id.slice(backend.id.indexOf('@') + 1);
    const hasAddress = Boolean(backend.address);
    setText(part('.name'), name);
    setBadge(part('.badge'), toneOf(backend), backend.label);
    setText(part('.reason'), backend.reason ?? '');
    setText(part('.details'), hasAddress ? detailsOf(backend, name) : '');
    const returns = backend.returns_at ?
        ` · back in ${span(Math.max(-age(backend.returns_at), 1000))} at the earliest` :
        '';
    setText(part('.times'), hasAddress ? `for ${span(age(backend.since))}${returns}` : '');

    const button = part('button');
    const [verb, state] = backend.state === 'ready' ? ['Drain', 'draining'] : ['Enable', 'ready'];
    button.hidden = !hasAddress;
    setText(button, verb);
    button.setAttribute('aria-label', `${verb} ${backend.id}`);
    button.onclick = () => onClick(state);
}

function showBackend(row, backend, upstream, actions) {
    const part = selector => row.querySelector(selector);
    showState(row, backend, state => actions.setState(backend, upstream, state));
    showProbes(part('svg'), backend.probes);
    if (backend.address) part('.name').href = `#${encodeURIComponent(backend.id)}`;
    const {rate, errors, latency} = trafficOf(backend.id);
    const share = Math.min(1, rate / trafficOf(upstream.name).rate);
    setText(part('.rate'), orDash(rate, asRate));
    setText(part('.share'), Number.isFinite(share) ? `${asPercent(share)} share` : '');
    setText(part('.latency'), orDash(latency, asMilliseconds));
    setText(part('.load'), backend.address ? `${backend.in_flight} in flight` : '');
    setText(part('.errors'), orDash(errors, asPercent));
    part('.errors').classList.toggle('some', errors > 0);
}

function showHeading(section, upstream, actions) {
    const {name, eligible, total, troubled, queued, max_queued} = upstream;
    const fold = section.querySelector('.fold');
    setText(fold, name);
    fold.setAttribute('aria-expanded', upstream.open);
    fold.onclick = () => actions.setOpen(name, !upstream.open);
    const tone = eligible === 0 ? 'bad' : eligible === total && troubled === 0 ? 'good' : 'held';
    const count = number => number.toLocaleString('en');
    setBadge(
        section.querySelector('.badge'), tone,
        `${count(eligible)} of ${count(total)}${upstream.open ? ' eligible' : ''}`);
    setText(
        section.querySelector('.queue'), queued > 0 ? `${count(queued)} of ${count(max_queued)} queued` : '');
}

function showUpstream(section, upstream, actions) {
    const {name, open, trend, matching, backends = []} = upstream;
    showHeading(section, upstream, actions);
    section.classList.toggle('folded', !open);
    const perSecond = counts => counts.map(count => count / trend.period_seconds);
    const plots = !open ? [] : [
        {title: 'Traffic', values: perSecond(trend.requests), format: asRate},
        {title: 'Errors', values: perSecond(trend.errors), format: asRate},
        {title: 'Latency', values: trend.latency_ms, format: asMilliseconds},
    ];
    showList(section.querySelector('.plots'), 'plot', plots, plot => plot.title, showPlot);
    showList(
        section.querySelector('tbody'), 'backend', backends, backend => backend.id,
        (row, backend) => showBackend(row, backend, upstream, actions));

    const more = section.querySelector('.more');
    const showsAll = actions.showsAll(name);
    more.hidden = !open || (!showsAll && backends.length === matching);
    const shown = `${backends.length.toLocaleString('en')} of ${counted(matching, 'backend')}`;
    setText(more, `${shown} · ${showsAll ? 'Show fewer' : 'Show more'}`);
    more.onclick = () => actions.setShowsAll(name, !showsAll);
}

export function showUpstreams({upstreams, unshown_upstreams}, actions) {
    showList(
        byId('upstreams'), 'upstream', upstreams, upstream => upstream.name,
        (section, upstream) => showUpstream(section, upstream, actions));
    setText(
        byId('unshown'),
        unshown_upstreams > 0 ? `And ${counted(unshown_upstreams, 'more upstream')}; use the filter.` : '');
}

function evidenceOf({backend, peers}) {
    const [own, others] = [trafficOf(backend.id), trafficOf(`peers of ${backend.id}`)];
    const count = value => value.toLocaleString('en', {maximumFractionDigits: 1});
    const all = own.rate + others.rate;
    return [
        ['Requests', own.rate, others.rate / peers.eligible, asRate],
        ['Share of the traffic', own.rate / all, others.rate / all / peers.eligible, asPercent],
        ['Errors', own.errors, others.errors, asPercent],
        ['Latency', own.latency, others.latency, asMilliseconds],
        ['In flight', backend.in_flight, peers.in_flight / peers.eligible, count],
        ['Allowed part of its usual traffic', backend.share, NaN, asPercent],
        ['Requests failed in a row', backend.requests_failed_in_a_row, NaN, count],
        ['Probes failed in a row', backend.probes_failed_in_a_row, NaN, count],
    ];
}

export function showPage(page, actions) {
    const {backend, peers, history} = page;
    const upstream = {name: page.upstream, eligible: peers.eligible + Number(backend.eligible)};
    showState(byId('subject'), backend, state => actions.setState(backend, upstream, state));
    setText(byId('peers'), `Mean of ${counted(peers.eligible, 'eligible peer')} in ${page.upstream}`);
    showList(
        byId('evidence'), 'fact', evidenceOf(page), ([title]) => title,
        (row, [title, own, others, format]) => [title, orDash(own, format), orDash(others, format)].forEach(
            (text, index) => setText(row.children[index], text)));

    const period = 'while this page was open';
    const series = name => watched.samples.map(sample => Number.isFinite(sample[name]) ? sample[name] : null);
    const plots = [
        {title: 'Traffic', values: series('rate'), format: asRate, period},
        {title: 'Errors', values: series('failing'), format: asRate, period},
        {title: 'Latency', values: series('latency'), format: asMilliseconds, period},
        {
            title: 'Probe time',
            values: history.map(probe => probe.latency_ms),
            format: asMilliseconds,
            period: `in the last ${counted(history.length, 'probe')}`
        },
    ];
    showList(byId('page').querySelector('.plots'), 'plot', plots, plot => plot.title, showPlot);
    const failures = history.filter(probe => probe.error).reverse().map(({timestamp, error}) => ({
                                                                            key: timestamp,
                                                                            tone: 'bad',
                                                                            label: 'Failed',
                                                                            aside: clockTime(timestamp),
                                                                            title: '',
                                                                            text: error
                                                                        }));
    showList(byId('failed-probes'), 'entry', failures, entry => entry.key, showEntry);
    showEvents(byId('own-events'), page.events);
}
