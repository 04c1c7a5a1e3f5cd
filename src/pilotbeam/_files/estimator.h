#ifndef $INCLUDED
#define $INCLUDED
#include <math.h>

/* With one angle, the elevation is the scenario's and its deviation is 0. */
typedef struct {
    float aod_deg, aod_elevation_deg, aod_std_deg, aod_elevation_std_deg;
    int flagged;
} $result;

/* samples: re and im for each beam, or its reported power, with NAN for a beam not heard.
 * noise_power: of one sample, linear, in the same unit. With 0, the scenario's snr_db is assumed.
 * A sounding that is all zero or not finite gives NAN and is flagged. */
static inline $result $estimate(const float *samples, float noise_power);

/* TABLES */

/* The rest is private. It is maximum likelihood for one path: a scan of a grid, then Fisher scoring
 * from its highest peaks. A deviance is minus the log-likelihood, less that of a perfect fit. A
 * point holds the phase drift and the two angles, in radians from the middle of their ranges. */
#define $FOR(i, count) for (int i = 0; i < (count); i++)
#define $MIN(a, b) ((a) < (b) ? (a) : (b))
#define $MAX(a, b) ((a) > (b) ? (a) : (b))
#define $WITHIN(x, limit) $MAX($MIN(x, limit), -(limit))

/* The columns of the linearised problem. EXTRA is the drift, or the floor under power reports. */
enum { $GAIN, $PHASE, $EXTRA, $AZIMUTH, $ELEVATION, $RESIDUAL, $COLUMNS, $LANES = 8 };
typedef struct { float re, im; } $complex;
typedef struct { float at[$COLUMNS][$LANES]; } $gram;
typedef struct { float point[3], deviance, explained, cost, beyond; $gram gram; } $fit;
/* At unit noise power. A report is a root r, or -r for a beam that is only known to be weaker. */
typedef struct {
    $complex y[$BEAMS];
    float r[$BEAMS], floor[$BEAMS], floor_error[$BEAMS], amplitude[$BEAMS], weight[$BEAMS];
    float doubt, level, energy; /* A guessed floor's error, a usual path's gain^2, and the sum. */
    int heard, below;
} $sounding;

static inline $complex $of(float re, float im) { $complex z = {re, im}; return z; }
static inline $complex $phasor(float phase) { return $of(cosf(phase), sinf(phase)); }
static inline $complex $conj($complex z) { return $of(z.re, -z.im); }
static inline float $abs($complex z) { return sqrtf(z.re * z.re + z.im * z.im + 1e-24f); }
static inline $complex $times($complex a, $complex b) {
    return $of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}
static inline float $time(int beam) { return (float)beam - ($BEAMS - 1) / 2.0f; }
/* The share of the information in its phase that a beam of this energy keeps under phase noise. */
static inline float $share(float energy) { return 1 / (1 + 2 * $JITTER * $JITTER * energy); }
/* Above 0 for NaN and 0 for infinity. It reads the bits, so -ffast-math cannot remove the test. */
static inline long $past_finite(float value) {
    union { float value; unsigned bits; } as = {value};
    return (long)(as.bits & 0x7fffffffu) - 0x7f800000;
}

/* Minus the log density of the path's level, where the table of patterns shows what is usual. */
static inline float $level_cost(const $sounding *s, float explained, float sensitivity) {
    if (!($FADING > 0 && s->level > 0)) return 0;
    float rise = logf((explained + 1) / (s->level * sensitivity + 1));
    return 3 * log1pf(rise * rise / (5 * $FADING * $FADING));
}

/* The path's amplitude in a reported beam, and its weight when the noise has this power. */
static inline float $amplitude(const $sounding *s, int m, float noise, float *weight) {
    float r = s->r[m], power = $MAX(r * r - s->floor[m] - 0.5f, 0);
    float error = $FLOOR > 0 ? s->floor_error[m] : 0;
    float spread = noise + 2 * $variance[m] * r * r + error * error / (power + error + 1e-20f);
    *weight = r > 0 ? 1 / spread : r < 0 ? 1 / (spread + power / 4) : 0;
    return sqrtf(r < 0 ? power * $MIN((float)s->heard / (float)s->below, 1) / 4 : power);
}

/* The deviance of the report r from the mean amplitude v, with half its fall and curvature by v.
 * The amplitude is Rician, and its logarithm errs with the variance k and with Student's tails.
 * In asinh(r sqrt(2k)) / sqrt(2k), both errors together have the variance 1/2. */
static inline float $report(float r, float v, float k, float *fall, float *weight) {
    float scale = sqrtf(2 * k), x = v * v, size = fabsf(r), square = $MAX(r * r, 1), costs[2];
    float means[2] = {r > 0 ? v : sqrtf(x + 0.5f), sqrtf(square - 0.5f - 0.5f / square)};
    float seen = k > 0 ? asinhf(scale * size) / scale : size;
    $FOR(i, 2) { /* The second mean is the likeliest one. */
        float apart = seen - (k > 0 ? asinhf(scale * means[i]) / scale : means[i]);
        float slope = 1 / sqrtf(1 + 2 * k * means[i] * means[i]);
        if (r <= 0) {
            float excess = -1.95f * apart - 0.9f, tail = expf(-$MIN(fabsf(excess), 30));
            float above = r < 0 ? (excess > 0 ? 1 : tail) / (1 + tail) : 0;
            float rate = 1.95f * slope * v / means[0];
            *fall = -above * rate, *weight = above * (1 - above / 2) * rate * rate;
            return r < 0 ? 2 * ($MAX(excess, 0) + logf(1 + tail)) : 0;
        }
        float cap = 1 / (1 + 2 * k * r * means[i]), z = 2 * r * means[i] * cap;
        float root = sqrtf(z * z + 2.25f);
        costs[i] = apart * apart + 0.5f * logf(root + 0.5f) - 2.25f / (root + z);
        if (!i) *fall = apart * slope - (1 - z / (root + 0.5f)) * r * cap * cap;
    }
    float odds = 2 * x * ((1 + x * (0.619f + 0.776f * x)) / (1 + x * (0.571f + 0.388f * x)));
    float cost = $MAX(costs[0] - costs[1], 0), own = 2 * k * r * r / (1 + 2 * k * r * r);
    float tails = own * own / 3 + 1e-9f;
    *weight = odds / (1 + odds * (1 + 2 * k * x)), *fall *= (1 + tails / 2) / (1 + tails * cost);
    return k > 0 ? (1 + tails / 2) * log1pf(tails * cost) / tails : cost;
}

/* One step of Gauss-Jordan inversion. Row k then holds that unknown's step and covariances. */
static inline void $sweep($gram *g, int k) {
    float row[$LANES], pivot = 1 / (fabsf(g->at[k][k]) + 1e-20f), factors[$COLUMNS];
    $FOR(i, $COLUMNS) factors[i] = g->at[i][k];
    $FOR(j, $LANES) row[j] = g->at[k][j] * pivot;
    $FOR(i, $COLUMNS) $FOR(j, $LANES) g->at[i][j] -= factors[i] * row[j];
    $FOR(j, $LANES) g->at[k][j] = row[j];
    if (k < $EXTRA) return; /* Nothing reads the gain's covariances. */
    $FOR(i, $COLUMNS) g->at[i][k] = i == k ? pivot : -factors[i] * pivot;
}

/* The beams' responses, what leaks between them, and their slopes, from a quintic B-spline. */
static inline void $respond(const float *point, float jets[3][$WIDTH]) {
    float taps[2][2][$LANES] = {{{1}}, {{1}}};
    int first[2] = {0, 0};
    $FOR(k, $ANGLES) {
        float rate = (float)$cells[k] / (2 * $half[k + 1]);
        float t = (point[k + 1] + $half[k + 1]) * rate;
        first[k] = $MAX($MIN((int)t, $cells[k] - 1), 0), t -= (float)first[k];
        $FOR(i, $LANES) taps[k][0][i] = $basis[0][i];
        $FOR(n, 5) $FOR(i, $LANES) {
            taps[k][1][i] = taps[k][1][i] * t + taps[k][0][i] * rate;
            taps[k][0][i] = taps[k][0][i] * t + $basis[n + 1][i];
        }
    }
    $FOR(k, 3) $FOR(c, $WIDTH) jets[k][c] = 0;
    $FOR(i, 6) $FOR(j, $ANGLES > 1 ? 6 : 1) $FOR(k, 1 + $ANGLES) {
        float tap = taps[0][k == 1][i] * taps[1][k == 2][j];
        $FOR(c, $WIDTH) jets[k][c] += tap * $spline[first[0] + i][first[1] + j][c];
    }
}

/* Fit the path's gain at a point, and linearise the rest. Each beam has two rows, along its
 * response and across it. Phase noise lowers the second's weight, and a power report has none. */
static inline void $linearise(const $sounding *s, $fit *f) {
    float jets[3][$WIDTH], sizes[$BEAMS], leaks[$BEAMS], rows[2 * $BEAMS][$LANES] = {{0}};
    float roots[2 * $BEAMS] = {0}, sensitivity = 1e-20f, gain = 0, sum = 0, count = 1e-20f;
    $complex turns[$BEAMS], z[$BEAMS], common = {1e-12f, 0};
    const float *leak = jets[0] + 2 * $BEAMS; /* E d conj(d') and E d d', in a lower triangle. */
    $respond(f->point, jets);
    $FOR(m, $BEAMS) {
        sizes[m] = $abs($of(jets[0][2 * m], jets[0][2 * m + 1]));
        turns[m] = $of(jets[0][2 * m] / sizes[m], -jets[0][2 * m + 1] / sizes[m]);
        z[m] = $times(s->y[m], turns[m]), leaks[m] = $LEAKS ? fabsf(leak[2 * m * (m + 3)]) : 0;
        if ($DRIFTS > 0) z[m] = $times(z[m], $phasor(-f->point[0] * $time(m)));
        gain += s->weight[m] * sizes[m] * s->amplitude[m];
        sensitivity += s->weight[m] * sizes[m] * sizes[m];
    }
    gain = $MAX(gain / sensitivity, $POWER ? 0.3f / sqrtf(sensitivity) : 0);
    $FOR(m, $BEAMS) { /* Each beam votes on the gain's logarithm, or else on its phase. */
        float mean = gain * sizes[m], own = s->amplitude[m];
        if (!$POWER) {
            float share = $JITTER > 0 ? $share(own * mean / (1 + gain * gain * leaks[m])) : 1;
            common.re += share * sizes[m] * z[m].re, common.im += share * sizes[m] * z[m].im;
            sum += (1 - share) * sizes[m] * own;
        } else if (($LEAKS || $variance[m] > 0) && s->r[m] > 0) {
            float product = mean * $MAX(own, $MIN(mean, 0.5f / sqrtf(s->weight[m])));
            float vote = product / (1 + 2 * $variance[m] * product) / (1 + s->floor[m] / product);
            sum += vote * logf(product / mean / mean), count += vote;
        }
    }
    gain = $POWER ? gain * expf(sum / count) : ($abs(common) + sum) / sensitivity;
    common = $of(common.re / $abs(common), -common.im / $abs(common)), f->deviance = 0;
    $FOR(m, $BEAMS) {
        float *along = rows[2 * m], *across = rows[2 * m + 1], mean = gain * sizes[m];
        float leaked = gain * gain * leaks[m];
        along[$GAIN] = across[$PHASE] = mean;
        $FOR(k, $ANGLES) {
            $complex slope = $times($of(jets[k + 1][2 * m], jets[k + 1][2 * m + 1]), turns[m]);
            along[$AZIMUTH + k] = gain * slope.re, across[$AZIMUTH + k] = gain * slope.im;
        }
        if ($POWER) { /* Toward a beam's null, what leaks is more noise. */
            float noise = $LEAKS ? sqrtf(1 + leaked * (leaked / (leaked + mean * mean))) : 1;
            float v = $FLOOR > 0 ? sqrtf(mean * mean + s->floor[m]) : mean, fall = 0, weight = 0;
            f->deviance += $report(s->r[m] / noise, v / noise, $variance[m], &fall, &weight);
            weight += 1e-20f, roots[2 * m] = sqrtf(weight) * mean / (v * noise);
            along[$RESIDUAL] = fall / weight * (v * noise / mean);
            along[$EXTRA] = s->doubt / (2 * mean);
            continue;
        }
        $complex y = $times(z[m], common);
        float jitter = 0;
        if ($JITTER > 0) { /* The phase error is split as the variances are. */
            jitter = (1 - $share(s->amplitude[m] * mean / (1 + leaked))) * atan2f(y.im, y.re);
            y = $times(y, $phasor(-jitter));
        }
        along[$RESIDUAL] = y.re - mean, across[$RESIDUAL] = y.im + mean * jitter;
        across[$EXTRA] = $DRIFTS > 0 ? mean * $time(m) : 0;
        roots[2 * m] = 1, roots[2 * m + 1] = $JITTER > 0 ? sqrtf($share(mean * mean)) : 1;
    }
    float linear = 1e-20f, lower[1 + $LEAKS * (2 * $BEAMS - 1)][2 * $BEAMS];
    $FOR(i, 2 * $BEAMS) {
        $FOR(c, $LANES) rows[i][c] *= roots[i];
        linear += rows[i][$RESIDUAL] * rows[i][$RESIDUAL];
        if ($LEAKS) $FOR(j, i + 1) { /* Whiten the rows by Cholesky's method. */
            const float *pair = leak + 2 * (i / 2) * (i / 2 + 1) + 4 * (j / 2);
            $complex a = turns[i / 2], b = turns[j / 2];
            a = i % 2 ? $of(a.im, -a.re) : a, b = j % 2 ? $of(b.im, -b.re) : b;
            float entry = $times($times(a, $conj(b)), $of(pair[0], pair[1])).re;
            entry += $times($times(a, b), $of(pair[2], pair[3])).re;
            entry *= gain * gain * roots[i] * roots[j] * (i == j ? 1.0001f : 1);
            $FOR(k, j) entry -= lower[i][k] * lower[j][k];
            lower[i][j] = j < i ? entry / lower[j][j] : sqrtf(1 + fabsf(entry));
            if (j < i) $FOR(c, $LANES) rows[i][c] -= lower[i][j] * rows[j][c];
            else $FOR(c, $LANES) rows[i][c] /= lower[i][i];
        }
    }
    $gram g;
    $FOR(r, $COLUMNS) {
        float sums[$LANES] = {0};
        $FOR(i, 2 * $BEAMS) $FOR(c, $LANES) sums[c] += rows[i][r] * rows[i][c];
        $FOR(c, $LANES) g.at[r][c] = sums[c];
    }
    $FOR(k, $RESIDUAL) g.at[k][k] *= 1.000001f; /* Rounding then leaves no pivot at zero. */
    if ($POWER) g.at[$EXTRA][$EXTRA] += 0.5f;
    $sweep(&g, $GAIN), $sweep(&g, $POWER ? $EXTRA : $PHASE);
    /* What the linear problem explains comes off the deviance, in proportion where that is less. */
    float left = $MAX(g.at[$RESIDUAL][$RESIDUAL], 0);
    f->deviance = $POWER ? f->deviance - (linear - left) * $MIN(f->deviance / linear, 1) : left;
    gain *= 1 + g.at[$GAIN][$RESIDUAL], f->gram = g, f->explained = gain * gain * sensitivity;
    f->cost = $level_cost(s, f->explained, sensitivity);
}

/* A step of scoring that stays within the ranges. It returns the rise that a whole one gives. */
static inline float $step($fit *f, float *move) {
    int held = 0, more = 0;
    float rise, share;
    $FOR(k, 3) {
        float outward = f->gram.at[$EXTRA + k][$RESIDUAL] > 0 ? f->point[k] : -f->point[k];
        held |= ($half[k] <= 0 || outward >= 0.99999f * $half[k]) << k;
    }
    do {
        $gram g = f->gram;
        held |= more, more = 0, share = 1, rise = f->beyond = 0;
        $FOR(k, 3) if (!(held >> k & 1)) $sweep(&g, $EXTRA + k);
        $FOR(k, 3) {
            float step = g.at[$EXTRA + k][$RESIDUAL], size = fabsf(step);
            float room = $half[k] - (step > 0 ? f->point[k] : -f->point[k]);
            move[k] = held >> k & 1 ? 0 : step;
            if (held >> k & 1) {
                if (k) f->beyond += step * step / (g.at[$EXTRA + k][$EXTRA + k] + 1e-20f);
                continue;
            }
            if (room <= 1e-5f * $half[k]) more |= 1 << k;
            else if (size * share > $MIN(room, $reach[k])) share = $MIN(room, $reach[k]) / size;
            rise += move[k] * f->gram.at[$EXTRA + k][$RESIDUAL];
        }
    } while (more);
    $FOR(k, 3) move[k] *= share;
    return rise;
}

/* From a point to the top of its peak. A step that raises the deviance is halved. */
static inline void $climb(const $sounding *s, $fit *top) {
    float move[3] = {0}, rise = 0;
    $fit trial = *top;
    if ($JITTER > 0) { /* On the grid a weak beam may have the wrong sign, which is no jitter. */
        $sounding blurred = *s;
        float scale = 1 / sqrtf(1 + s->energy * $BLUR);
        $FOR(m, $BEAMS) blurred.y[m] = $times(s->y[m], $of(scale, 0));
        $FOR(m, $BEAMS) blurred.amplitude[m] *= scale;
        $linearise(&blurred, &trial), $step(&trial, move);
    }
    $FOR(n, 26) {
        $FOR(k, 3) trial.point[k] = top->point[k] + move[k];
        $linearise(s, &trial);
        /* The weights of what leaks move with the angle, so a good step may cost a little. */
        int better = !n || trial.deviance <= top->deviance + $LEAKS;
        if (better) *top = trial, rise = $step(top, move);
        else $FOR(k, 3) move[k] /= 2, rise *= k ? 1 : 0.5f;
        float noise = $MAX(top->deviance / $BEAMS, 0.1f), energy = top->explained + top->deviance;
        if (rise > $MIN(0.02f * noise, 2e-4f * energy)) continue;
        if (better) $FOR(k, 3) top->point[k] += move[k];
        if (better) top->deviance = $MAX(top->deviance - rise, 0);
        return;
    }
}

/* How much a path at each point of the grid explains, at the drift that suits it best. The grid's
 * own error counts as noise. It returns the lowest height at which a peak could win or tie. */
static inline float $scan(const $sounding *s, float freedom, float *heights, float *drifts) {
    float blur = 1 + s->energy * $BLUR, pulls[$BEAMS], weights[$BEAMS], total = 0, top = -1e30f;
    float scale = 1 / sqrtf(blur);
    $complex y[$BEAMS];
    $FOR(n, $MAX($DRIFTS, 1)) {
        float drift = $half[0] * (float)(2 * n + 1 - $DRIFTS) / $MAX($DRIFTS, 1);
        $FOR(m, $BEAMS) {
            float size = $POWER ? $amplitude(s, m, blur, weights + m) : s->amplitude[m] * scale;
            float share = $share(size * size);
            pulls[m] = $POWER ? weights[m] * size : sqrtf($MAX(size * size - 1, 0)) * (1 - share);
            y[m] = $times(s->y[m], $of(share * scale, 0));
            if ($DRIFTS > 0) y[m] = $times(y[m], $phasor(-drift * $time(m)));
            if (!n) total += size * ($POWER ? pulls[m] * (s->r[m] < 0 ? 2 / 3.0f : 1) : size);
        }
        $FOR(block, $BLOCKS) {
            float re[$LANES] = {0}, im[$LANES] = {0}, sum[$LANES] = {0}, norm[$LANES] = {0};
            $FOR(m, $BEAMS) $FOR(i, $LANES) {
                float a = $grid[block][m][0][i], b = $grid[block][m][$PARTS > 1][i];
                float size = $grid[block][m][$PARTS - 1][i];
                if (!$POWER) re[i] += y[m].re * a + y[m].im * b, im[i] += y[m].im * a - y[m].re * b;
                if ($PARTS != 2) sum[i] += pulls[m] * size;
                if ($POWER) norm[i] += weights[m] * size * size;
            }
            $FOR(i, $LANES) {
                int at = block * $LANES + i;
                float h = re[i] * re[i] + im[i] * im[i];
                if ($POWER) h = sum[i] * sum[i] / (norm[i] + 1e-30f);
                if ($JITTER > 0) h += sum[i] * (2 * sqrtf(h) + sum[i]);
                if (n && h <= heights[at]) continue;
                heights[at] = h - $level_cost(s, h, norm[i]);
                if ($DRIFTS > 0) drifts[at] = drift;
            }
        }
    }
    $FOR(at, $points[0] * $points[1]) top = $MAX(top, heights[at]);
    return top - $LOSS * fabsf(top) - $NEAR_TIE * $MAX(4 * (total - top) / freedom, 1);
}

/* Bring a sounding to unit noise power, and interpret its reports. It returns 0 if it is void. */
static inline int $read(const float *samples, float noise, $sounding *s) {
    float top = 0, sum = 0, weakest = 1, lowest = 1e30f, under = 0, strongest = 0, ties = 0;
    float v[2 * $BEAMS];
    int any = 0;
    $FOR(i, (2 - $POWER) * $BEAMS) { /* -1 stands for no report. */
        float x = samples[i];
        if ($POWER && ($past_finite(x) > 0 || ($DECIBELS && x <= -400))) { v[i] = -1; continue; }
        if ($past_finite(x) >= 0 || ($POWER && !$DECIBELS && x < 0)) return 0;
        v[i] = $DECIBELS ? expf(0.115129255f * $MIN(x, 700)) : $POWER ? sqrtf(x) : x;
        top = $MAX(top, fabsf(v[i])), any |= fabsf(x) > 0;
    }
    if (!any || top < 1e-35f || $past_finite(noise) >= 0 || noise < 0) return 0;
    $FOR(i, (2 - $POWER) * $BEAMS) {
        v[i] = !$POWER ? v[i] / top : v[i] < 0 ? 0 : $MAX(v[i] / top, 1e-6f);
        sum += v[i] * v[i], ties += v[i] > 0.9999f ? 1.0f : 0.0f;
    }
    if ($POWER) $FOR(m, $BEAMS) { /* A report stands at the middle of its step, or is a limit. */
        float r = v[m];
        if ($TRUNCATES) r *= expf(((v[m] > 0.9999f ? 1 / ties : 0) - 1) * $STEP / 2);
        if (v[m] > 0 && v[m] < $LAST_STEP) r = -v[m] * expf($TRUNCATES ? 0 : $STEP / 2);
        if (v[m] > 0) weakest = $MIN(weakest, fabsf(r));
        s->r[m] = $DEPTH > 0 && fabsf(r) < 1e-5f ? 0 : r;
        if (s->r[m] > 0) lowest = $MIN(lowest, r * r / $floor[m]);
    }
    noise = $MIN(sqrtf(noise) * $NOISE_GAIN / top, 1e4f), noise *= noise;
    /* The floor under patterns is the table's if the weakest report lies just above that. If not,
     * it is the one that goes with this noise, or else that report holds its usual share of one. */
    if ($FLOOR > 0) {
        float table = $MIN($TABLE_FLOOR / top / top, 1e30f), stated = $FLOOR * noise;
        if (lowest > table / 2 && lowest * $FLOOR_SHARE < 2 * table) under = table;
        else if (lowest > stated / 4 && lowest < 2 * (stated + $FLATTEST)) under = stated;
        s->level = $LEVEL * under;
        if (under <= 0) under = $FLOOR_SHARE * lowest, s->doubt = 0.2f * under;
    }
    if ($DEPTH > 0) $FOR(m, $BEAMS) { /* The noise of patterns follows the path's level. */
        float floor = under * $floor[m], power = s->r[m] > 0 ? s->r[m] * s->r[m] : 0;
        strongest = $MAX(strongest, $MAX(power - floor, floor / 10));
    }
    noise = $DEPTH > 0 ? $MAX(noise, $DEPTH * strongest) : noise > 0 ? noise : sum / $USUAL_ENERGY;
    noise = $MAX(noise, 1e-9f), s->level /= noise, s->doubt /= noise; /* Floats hold no more. */
    float scale = 1 / sqrtf(noise);
    $FOR(m, $BEAMS) {
        if ($CENSORS && v[m] <= 0) s->r[m] = -weakest * expf($STEP / 4);
        if (!$POWER) s->y[m] = $of(scale * v[2 * m], scale * v[2 * m + 1]);
        s->r[m] *= scale, s->floor[m] = under * $floor[m] / noise;
        if ($FLOOR > 0) s->floor_error[m] = hypotf(2 * sqrtf($variance[m]) * s->floor[m], s->doubt);
        s->heard += s->r[m] > 0, s->below += s->r[m] < 0;
    }
    $FOR(m, $BEAMS) {
        s->weight[m] = 1;
        s->amplitude[m] = $POWER ? $amplitude(s, m, 1, s->weight + m) : $abs(s->y[m]);
        float r = $POWER ? s->r[m] : s->amplitude[m];
        s->energy += $MAX(r * fabsf(r) - s->floor[m], 0);
    }
    return 1;
}

/* Whether no path stands out: of the noise, or for patterns, of equal powers. */
static inline int $no_path(const $sounding *s, float deviance, float excess) {
    float total = $POWER ? 0 : s->energy, level = 0, flat = 0, fall, weight;
    if ($POWER) $FOR(m, $BEAMS) {
        float power = $MAX(s->amplitude[m] * s->amplitude[m] - 0.5f - 2 * s->floor_error[m], 0);
        float growth = 1 + log1pf(2 * $variance[m] * power / (1 + s->floor[m])) / 2;
        total += s->weight[m] * power * growth;
        if ($DEPTH > 0 && s->r[m] > 0) level += logf(s->r[m]) / (float)s->heard;
    }
    if (total - deviance < excess * $CHANCE) return 1;
    if (!($DEPTH > 0 && s->heard > 2 + 2 * $ANGLES && 2 * s->heard > $BEAMS)) return 0;
    $FOR(m, $BEAMS) flat += $report($MAX(s->r[m], 0), expf(level), $variance[m], &fall, &weight);
    return flat - deviance < $NEAR_TIE;
}

/* Climb the six highest peaks of the grid. It returns how many there are, with the best first. */
static inline int $peaks(const $sounding *s, float freedom, $fit *peaks) {
    float heights[$BLOCKS * $LANES], drifts[$DRIFTS > 0 ? $BLOCKS * $LANES : 1];
    float least = $scan(s, freedom, heights, drifts);
    int starts[7], count = 0, rows = $points[1];
    $FOR(i, $points[0]) $FOR(j, rows) {
        int at = i * rows + j, n = count;
        float h = heights[at];
        if (h < least || (i && heights[at - rows] >= h) || (j && heights[at - 1] >= h)) continue;
        if (i + 1 < $points[0] && heights[at + rows] > h) continue;
        if (j + 1 < rows && heights[at + 1] > h) continue;
        for (; n && heights[starts[n - 1]] < h; n--) starts[n] = starts[n - 1];
        starts[n] = at, count = $MIN(count + 1, 6);
    }
    $FOR(n, count) {
        $fit top = {{$DRIFTS > 0 ? drifts[starts[n]] : 0, 0, 0}, 0, 0, 0, 0, {{{0}}}};
        top.point[1] = (float)(starts[n] / rows) * $reach[1] - $half[1];
        top.point[2] = (float)(starts[n] % rows) * $reach[2] - $half[2];
        $climb(s, &top), peaks[n] = top;
        if (top.deviance + top.cost < peaks->deviance + peaks->cost)
            peaks[n] = peaks[0], peaks[0] = top;
    }
    return count;
}

/* Whether another peak is not the best one again. Their Fisher matrix is twice the Gram matrix. */
static inline int $differs(const $fit *top, const $fit *other) {
    float a = other->point[1] - top->point[1], e = other->point[2] - top->point[2];
    float turn = $MIN(fabsf(a), 6.2831853f - fabsf(a)), both = top->gram.at[$AZIMUTH][$ELEVATION];
    float apart = turn * turn * top->gram.at[$AZIMUTH][$AZIMUTH] + 2 * a * e * both
        + e * e * top->gram.at[$ELEVATION][$ELEVATION];
    if ($ANGLES > 1) turn *= cosf($middle[1] + top->point[2]);
    return hypotf(turn, e) > $MAX($reach[1], $reach[2]) || (!$WHITE && 2 * apart > 9);
}

/* The share of its information that a peak has three deviations out. Near a beam's null that is
 * far less than at its top. The Gram matrix has been inverted. */
static inline float $flanks(const $sounding *s, const $fit *top) {
    float share = 1;
    $FOR(side, 2 * $ANGLES) {
        int axis = $AZIMUTH + side / 2, inside = 1;
        float reach = (side % 2 ? 3 : -3) / sqrtf(2 * top->gram.at[axis][axis]);
        $fit trial = *top;
        $FOR(k, 3) if ($half[k] > 0) {
            float x = top->point[k] + reach * top->gram.at[$EXTRA + k][axis];
            trial.point[k] = $WITHIN(x, $half[k]), inside &= !k || fabsf(x) <= $half[k];
        }
        if (!inside) continue;
        $linearise(s, &trial);
        share = $MIN(share, (trial.deviance - top->deviance) / 4.5f);
    }
    return $MAX(share, 0.1f);
}

static inline $result $estimate(const float *samples, float noise_power) {
    $result result = {NAN, NAN, NAN, NAN, 1};
    $sounding s = {{{0, 0}}, {0}, {0}, {0}, {0}, {0}, 0, 0, 0, 0, 0};
    $fit peaks[6], *top = peaks;
    $KEPT; /* No compiler then warns that the beams are unused. */
    if (!$read(samples, noise_power, &s)) return result;
    int spare = $POWER ? s.heard - 1 - $ANGLES : 2 * $BEAMS - 2 - $ANGLES - ($DRIFTS > 0);
    spare += spare > 0 && s.below;
    int freedom = $MAX(spare, 1), count = $peaks(&s, (float)freedom, peaks);
    if (!count) return result;

    /* A fit that leaves too much shows how many times stronger the noise really is. */
    float deviance = top->deviance, allowed = $allowed[freedom], excess = 1;
    if (deviance > allowed || !(noise_power > 0 || $DEPTH > 0))
        excess = $MAX(2 * deviance / (float)freedom, 1);
    result.flagged = deviance > allowed + ($WHITE ? 1e-6f * s.energy : 0) || spare < $LEAST_SPARE
        || top->beyond > excess * $allowed[1] || $no_path(&s, deviance, excess);
    if ($DRIFTS > 0) top->gram.at[$EXTRA][$EXTRA] += $DRIFT_PRIOR, $sweep(&top->gram, $EXTRA);
    for (int n = 1; n < count; n++)
        if (peaks[n].deviance + peaks[n].cost - deviance - top->cost < $NEAR_TIE * excess)
            result.flagged |= $differs(top, peaks + n);
    $FOR(k, $ANGLES) $sweep(&top->gram, $AZIMUTH + k);

    float angles[2], deviations[2] = {0}, factor = excess * $REDUNDANCY / 2, degree = 57.2957795f;
    if ($CUSPS) factor /= $flanks(&s, top);
    $FOR(k, 2) angles[k] = $middle[k] + $WITHIN(top->point[k + 1], $half[k + 1]);
    $FOR(k, $ANGLES) { /* A flat likelihood has no rival peak, but distant angles fit as well. */
        float variance = factor * top->gram.at[$AZIMUTH + k][$AZIMUTH + k];
        result.flagged |= !(9 * variance <= $beamwidth[k] * $beamwidth[k]);
        deviations[k] = sqrtf(variance + $label_variance[k]);
    }
    if ($SINE) { /* The coordinate is the sine of the angle from broadside. */
        angles[0] = asinf($WITHIN(angles[0], 1));
        deviations[0] /= fabsf(cosf(angles[0])) + 1e-9f, angles[0] += $BROADSIDE;
    }
    result.aod_deg = degree * angles[0], result.aod_std_deg = $MIN(degree * deviations[0], 180);
    result.aod_elevation_deg = degree * angles[1];
    result.aod_elevation_std_deg = $MIN(degree * deviations[1], 180);
    return result;
}
#endif
