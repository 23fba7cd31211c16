/* West Africa HIV model (Silhol et al.), fixed-step RK4. See docs/models/west-africa.md. */
#include <math.h>
#include <string.h>

/* The driver reads the names and their order from these two structs. */
typedef struct {
    double n, year[16], value[16];
} Series;
typedef struct {
    double population_1970, population_growth_rate, immigration_rate, mortality[3], share_women, age_share[4],
        ageing_rate[4], share_fsw, share_msm, share_msmw, fsw_turnover_rate, share_intermediate_women,
        share_intermediate_men, hiv_start_year, seed_prevalence_fsw, seed_prevalence_clients, seed_prevalence_msm,
        partners_low_women, partners_intermediate_women, partners_low_men, partners_intermediate_men, partners_fsw,
        partners_clients_commercial, partners_clients_noncommercial, partners_msmw, partners_msme, acts_low,
        acts_intermediate, acts_commercial, acts_msm, balance_weight_men, msmw_share_female_partners, msm_age_mixing,
        low_risk_partner_share_low, low_risk_partner_share_other, age_mixing[2][4][4], duration_acute,
        duration_to_cd4_350, duration_cd4_200_350, duration_cd4_below_200, beta_female_to_male, rr_male_to_female,
        rr_male_to_male, rr_young_women, acute_excess_hazard_months, condom_efficacy, art_initiation_rate,
        art_initiation_slope, rr_art_initiation_kp, rr_survival_on_art, art_dropout_rate, rr_art_dropout_kp,
        rr_art_dropout_from_2015, rr_condom_use_commercial, testing_start_year, testing_scale[2], rr_testing_aids,
        rr_testing_positive_kp, rr_testing_positive_other, rr_testing_never_tested_kp, rr_testing_never_tested_other,
        rr_testing_diagnosed;
    Series not_yet_active[2], rr_acts_msm, art_initiation_scale, condom_use[3], condom_use_commercial, condom_use_msm,
        testing[2][3], rr_testing_fsw, rr_testing_msm, suppression[2];
} Params;

/* An output: sum(measures in num over num_cells) / sum(measures in den over den_cells); all four are bit masks. */
typedef struct {
    long long year, num, num_cells, den, den_cells;
    double min, max;
} Query;
enum { NEG, POS, TESTED_NEG, TESTED_POS, DIAGNOSED, ON_ART, SUPPRESSED, INFECTIONS, DEATHS, TESTS_NEG, TESTS_POS, NM };

enum { LOW_F, MID_F, FSW, LOW_M, MID_M, CLIENT, MSMW, MSME, NR, NC = 4 * NR }; /* cell = 4 * group + age */
enum { S0, I0, S1 = 6, I1, DX = 12, ART = 17, OFF = 22, NS = 27 };             /* rows; infected ones + stage */
enum { LOW_PAIR, MID_PAIR, COMMERCIAL, MALE_PAIR };
typedef struct {
    double v[NR], x[NS][NC];
} State; /* v: not yet sexually active */
typedef struct {
    int i, j, kind;
    double w;
} Pair;
typedef struct { /* constant in time */
    const Params *p;
    double gamma[5], gamma_art[5], rho[5], cap[5], cap_s, rr_acute, mu[NC], ageing[NC], rr_pos[NC], rr_never[NC];
    Pair pair[192];
    int npairs;
} Model;
typedef struct { /* depends on time only */
    int care;    /* has testing started? */
    double naive[2], vls[2], test[NC], start[NC], stop[NC];
    double risk[4][2][4][4]; /* kind, sex and age at risk, partner's acute + 2 * treated */
} Inputs;

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define SEX(r) ((r) >= LOW_M)
#define KP(r) ((r) == FSW || (r) >= MSMW)
static const int BAND[4] = {0, 0, 1, 2};

static double at(const Series *s, double t) {
    if (t <= s->year[0])
        return s->value[0];
    for (int k = 1; k < s->n; k++)
        if (t < s->year[k])
            return s->value[k - 1] +
                   (s->value[k] - s->value[k - 1]) * (t - s->year[k - 1]) / (s->year[k] - s->year[k - 1]);
    return s->value[(int)s->n - 1];
}

static void setup(const Params *p, double max_rate, Model *m, State *y) {
    double f = p->share_women, bi = p->share_msmw, toward_f = p->msmw_share_female_partners;
    double cli = f * p->share_fsw * p->partners_fsw / ((1 - f) * p->partners_clients_commercial);
    double rest_f = f * (1 - p->share_fsw), rest_m = (1 - f) * (1 - cli - p->share_msm);
    double share[NR] = {rest_f * (1 - p->share_intermediate_women),
                        rest_f * p->share_intermediate_women,
                        f * p->share_fsw,
                        rest_m * (1 - p->share_intermediate_men),
                        rest_m * p->share_intermediate_men,
                        (1 - f) * cli,
                        (1 - f) * p->share_msm * bi,
                        (1 - f) * p->share_msm * (1 - bi)};
    double chronic = (p->duration_to_cd4_350 - p->duration_acute) / 2;
    double stay[5] = {p->duration_acute, chronic, chronic, p->duration_cd4_200_350, p->duration_cd4_below_200};
    static const double distance[5] = {9, 9, 6, 3, 0};
    m->p = p;
    m->rr_acute = 1 + p->acute_excess_hazard_months / (12 * p->duration_acute);
    m->cap_s = max_rate / 2;
    FOR (s, 5) {
        m->gamma[s] = 1 / stay[s];
        m->gamma_art[s] = m->gamma[s] / (s >= 3 ? p->rr_survival_on_art : 1);
        m->rho[s] = p->art_initiation_rate * (1 - p->art_initiation_slope * distance[s] / 9.25);
        m->cap[s] = fmax(0, max_rate - m->gamma[s] - 1);
    }
    memset(y, 0, sizeof *y);
    FOR (c, NC) {
        int r = c / 4, a = c % 4;
        double n = p->population_1970 * share[r] * p->age_share[a];
        if (a == 0)
            n -= y->v[r] = n * at(&p->not_yet_active[SEX(r)], 1970);
        y->x[S0][c] = n;
        m->mu[c] = p->mortality[BAND[a]];
        m->ageing[c] = p->ageing_rate[a];
        m->rr_pos[c] = KP(r) ? p->rr_testing_positive_kp : p->rr_testing_positive_other;
        m->rr_never[c] = KP(r) ? p->rr_testing_never_tested_kp : p->rr_testing_never_tested_other;
    }

    double mix[2][4][4], eta = p->balance_weight_men, others = share[MID_M] + share[CLIENT] + share[MSMW];
    FOR (g, 2)
        FOR (a, 4) {
            const double *row = p->age_mixing[g][a];
            FOR (b, 4)
                mix[g][a][b] = row[b] / (row[0] + row[1] + row[2] + row[3]);
        }
    double rate[NR] = {p->partners_low_women,
                       p->partners_intermediate_women,
                       0,
                       p->partners_low_men,
                       p->partners_intermediate_men,
                       p->partners_clients_noncommercial,
                       p->partners_msmw * toward_f,
                       0};
    double male_rate[2] = {p->partners_msmw * (1 - toward_f), p->partners_msme}, male_share[2] = {bi, 1 - bi};
    m->npairs = 0;
    FOR (a, 4)
        FOR (b, 4) {
            for (int w = LOW_F; w <= MID_F; w++)
                for (int r = LOW_M; r <= MSMW; r++) {
                    double qw = w == LOW_F ? p->low_risk_partner_share_low : p->low_risk_partner_share_other;
                    double qm = r == LOW_M ? p->low_risk_partner_share_low : p->low_risk_partner_share_other;
                    double hers = rate[w] * (r == LOW_M ? qw : (1 - qw) * share[r] / others) * mix[0][a][b];
                    double his = rate[r] * (w == LOW_F ? qm : 1 - qm) * mix[1][b][a];
                    if (hers > 0 && his > 0)
                        m->pair[m->npairs++] =
                            (Pair){4 * w + a, 4 * r + b, w == LOW_F && r == LOW_M ? LOW_PAIR : MID_PAIR,
                                   pow(hers, 1 - eta) * pow(his, eta)};
                }
            m->pair[m->npairs++] =
                (Pair){4 * FSW + a, 4 * CLIENT + b, COMMERCIAL, p->partners_clients_commercial * mix[1][b][a]};
            FOR (k, 2)
                FOR (l, 2) {
                    int i = 4 * (MSMW + k) + a, j = 4 * (MSMW + l) + b;
                    double e = p->msm_age_mixing, same = (1 - e) * (a == b);
                    double ij = male_rate[k] * male_share[l] * (same + e * p->age_share[b]);
                    double ji = male_rate[l] * male_share[k] * (same + e * p->age_share[a]);
                    if (i <= j)
                        m->pair[m->npairs++] =
                            (Pair){i, j, MALE_PAIR, sqrt(ij * ji) * (i == j ? 0.5 : 1)}; /* used both ways */
                }
        }
}

/* `side` says on which side of the jump in drop-out at 2015 the time t lies. */
static void inputs(const Model *m, double t, double side, Inputs *in) {
    const Params *p = m->p;
    double condom[3], base[2][3], commercial = at(&p->condom_use_commercial, t) * p->rr_condom_use_commercial;
    double male = at(&p->condom_use_msm, t), male_acts = p->acts_msm * at(&p->rr_acts_msm, t);
    in->care = t > p->testing_start_year;
    FOR (b, 3)
        condom[b] = at(&p->condom_use[b], t);
    FOR (g, 2) {
        in->naive[g] = at(&p->not_yet_active[g], t);
        in->vls[g] = at(&p->suppression[g], t);
        FOR (b, 3)
            base[g][b] = in->care ? at(&p->testing[g][b], t) * p->testing_scale[g] : 0;
    }
    double fsw = at(&p->rr_testing_fsw, t), msm = at(&p->rr_testing_msm, t), scale = at(&p->art_initiation_scale, t);
    double stop = p->art_dropout_rate * (side >= 2015 ? p->rr_art_dropout_from_2015 : 1);
    FOR (c, NC) {
        int r = c / 4;
        in->test[c] = base[SEX(r)][BAND[c % 4]] * (r == FSW ? fsw : r >= MSMW ? msm : 1);
        in->start[c] = scale * (KP(r) ? p->rr_art_initiation_kp : 1);
        in->stop[c] = stop * (KP(r) ? p->rr_art_dropout_kp : 1);
    }
    /* Routes: to a young woman, to an older woman, woman to man, man to man. */
    double route[4] = {p->rr_male_to_female * p->rr_young_women, p->rr_male_to_female, 1, p->rr_male_to_male};
    if (!in->care)
        memset(in->risk, 0, sizeof in->risk);
    FOR (k, in->care ? 4 : 2) {
        double bare[4], gain[4]; /* log escape per act without a condom, and what a condom adds */
        FOR (q, 4) {
            double b =
                p->beta_female_to_male * route[q] * (k & 1 ? m->rr_acute : 1) * (k & 2 ? 1 - in->vls[q != 2] : 1);
            b = MIN(b, 0.999999);
            bare[q] = log(1 - b);
            gain[q] = log(1 - b * (1 - p->condom_efficacy)) - bare[q];
        }
        double between_men = 1 - exp(male_acts * (bare[3] + male * gain[3]));
        FOR (g, 2)
            FOR (a, 4) {
                int q = g ? 2 : a >= 2;
                in->risk[MALE_PAIR][g][a][k] = between_men;
                if (a == 1) {
                    FOR (kind, 3)
                        in->risk[kind][g][1][k] = in->risk[kind][g][0][k];
                    continue;
                }
                double act = bare[q] + condom[BAND[a]] * gain[q];
                in->risk[LOW_PAIR][g][a][k] = 1 - exp(p->acts_low * act);
                in->risk[MID_PAIR][g][a][k] = 1 - exp(p->acts_intermediate * act);
                in->risk[COMMERCIAL][g][a][k] = 1 - exp(p->acts_commercial * (bare[q] + commercial * gain[q]));
            }
    }
}

static void force(const Model *m, const Inputs *in, const State *y, double *n, double *lambda) {
    double part[NC][4], power[NC], root[NC], eta = m->p->balance_weight_men;
    FOR (c, NC) {
        double k[4] = {0, y->x[I0][c], 0, 0};
        for (int s = 1; s < 5; s++)
            k[0] += y->x[I0 + s][c];
        if (in->care) {
            k[1] += y->x[I1][c] + y->x[DX][c] + y->x[OFF][c];
            k[3] = y->x[ART][c];
            for (int s = 1; s < 5; s++) {
                k[0] += y->x[I1 + s][c] + y->x[DX + s][c] + y->x[OFF + s][c];
                k[2] += y->x[ART + s][c];
            }
        }
        n[c] = y->x[S0][c] + y->x[S1][c] + k[0] + k[1] + k[2] + k[3];
        double inverse = 1 / n[c];
        FOR (q, 4)
            part[c][q] = k[q] * inverse;
        power[c] = c / 4 == FSW || c / 4 == MSME ? 0 : pow(n[c], SEX(c / 4) ? eta : 1 - eta);
        root[c] = c / 4 >= MSMW ? sqrt(n[c]) : 0;
        lambda[c] = 0;
    }
    FOR (e, m->npairs) {
        int i = m->pair[e].i, j = m->pair[e].j, kind = m->pair[e].kind;
        double pairs = m->pair[e].w * (kind == COMMERCIAL  ? n[j]
                                       : kind == MALE_PAIR ? root[i] * root[j]
                                                           : power[i] * power[j]);
        const double *ri = in->risk[kind][0][i & 3], *rj = in->risk[kind][1][j & 3], *pi = part[i], *pj = part[j];
        lambda[i] += pairs * (ri[0] * pj[0] + ri[1] * pj[1] + ri[2] * pj[2] + ri[3] * pj[3]);
        lambda[j] += pairs * (rj[0] * pi[0] + rj[1] * pi[1] + rj[2] * pi[2] + rj[3] * pi[3]);
    }
    FOR (c, NC)
        lambda[c] = MIN(lambda[c] / n[c], m->cap_s);
}

static void derivative(const Model *m, const Inputs *in, const State *restrict y, State *restrict d) {
    const Params *p = m->p;
    double n[NC], lambda[NC], size[NR] = {0}, leaving[NR] = {0}, migration = p->immigration_rate * p->age_share[2];
    force(m, in, y, n, lambda);
    FOR (c, NC) {
        size[c / 4] += n[c];
        leaving[c / 4] += (m->mu[c] + (c % 4 == 3 ? m->ageing[c] : 0)) * n[c] + m->gamma_art[4] * y->x[ART + 4][c] +
                          m->gamma[4] * (y->x[I0 + 4][c] + y->x[I1 + 4][c] + y->x[DX + 4][c] + y->x[OFF + 4][c]);
    }
    double into_sex_work = p->fsw_turnover_rate * size[FSW] / size[MID_F];
    FOR (k, in->care ? NS : S1) { /* death, ageing, turnover, immigration */
        const double *x = y->x[k];
        double *dx = d->x[k], *arrivals = d->x[k < S1 ? k : k < DX ? k - S1 : I0 + (k - DX) % 5];
        FOR (c, NC)
            dx[c] = -(m->mu[c] + m->ageing[c]) * x[c];
        for (int c = 0; c < NC; c += 4) {
            FOR (a, 3)
                dx[c + a + 1] += m->ageing[a] * x[c + a];
            arrivals[c + 2] += migration * (x[c] + x[c + 1] + x[c + 2] + x[c + 3]);
        }
        FOR (a, 4) {
            double net = into_sex_work * x[4 * MID_F + a] - p->fsw_turnover_rate * x[4 * FSW + a];
            dx[4 * FSW + a] += net;
            dx[4 * MID_F + a] -= net;
        }
    }
    FOR (r, NR) { /* entry at 15, late debut at 20 */
        double v = y->v[r], naive = in->naive[SEX(r)];
        double entry = leaving[r] + m->mu[0] * v + (p->population_growth_rate - migration) * (size[r] + v);
        d->v[r] = entry * naive - (m->mu[0] + m->ageing[0]) * v;
        d->x[S0][4 * r] += entry * (1 - naive);
        d->x[S0][4 * r + 1] += m->ageing[0] * v;
    }
    FOR (c, NC) {
        d->x[S0][c] -= lambda[c] * y->x[S0][c];
        d->x[I0][c] += lambda[c] * y->x[S0][c];
    }
    static const int first[5] = {I0, I1, DX, ART, OFF};
    FOR (u, in->care ? 5 : 1)
        FOR (s, 5) { /* progression */
            int k = first[u] + s;
            double g = first[u] == ART ? m->gamma_art[s] : m->gamma[s];
            FOR (c, NC)
                d->x[k][c] -= g * y->x[k][c];
            if (s < 4)
                FOR (c, NC)
                    d->x[k + 1][c] += g * y->x[k][c];
        }
    if (!in->care)
        return;
    FOR (c, NC) {
        double tested = MIN(in->test[c] * m->rr_never[c], m->cap_s) * y->x[S0][c], infected = lambda[c] * y->x[S1][c];
        d->x[S0][c] -= tested;
        d->x[S1][c] += tested - infected;
        d->x[I1][c] += infected;
    }
    FOR (s, 5) { /* diagnosis and treatment */
        double aids = s == 4 ? p->rr_testing_aids : 1, cap = m->cap[s];
        FOR (c, NC) {
            double test = in->test[c] * m->rr_pos[c] * aids, start = MIN(m->rho[s] * in->start[c], cap);
            double never = MIN(test * m->rr_never[c], cap) * y->x[I0 + s][c], ever = MIN(test, cap) * y->x[I1 + s][c];
            double begin = start * y->x[DX + s][c],
                   net_return = start * y->x[OFF + s][c] - in->stop[c] * y->x[ART + s][c];
            d->x[I0 + s][c] -= never;
            d->x[I1 + s][c] -= ever;
            d->x[DX + s][c] += never + ever - begin;
            d->x[ART + s][c] += begin + net_return;
            d->x[OFF + s][c] -= net_return;
        }
    }
}

/* One RK4 step from t0 to t1. `in` holds the inputs at t0 on entry and at t1 on return. */
static void step(const Model *m, State *state, double t0, double t1, Inputs *in) {
    static State stage, slope, sum;
    double h = t1 - t0, mid = t0 + h / 2;
    double *restrict y = (double *)state, *z = (double *)&stage, *k = (double *)&slope, *s = (double *)&sum;
    int n = NR + NC * (t1 > m->p->testing_start_year ? NS : S1); /* the other rows are still empty */
    if (!in->care) {
        memset(&stage, 0, sizeof stage);
        memset(&slope, 0, sizeof slope);
    }
    if (t0 == 2015)
        inputs(m, t0, mid, in);
    derivative(m, in, state, &slope);
    FOR (i, n) {
        s[i] = k[i];
        z[i] = y[i] + h / 2 * k[i];
    }
    inputs(m, mid, mid, in);
    derivative(m, in, &stage, &slope);
    FOR (i, n) {
        s[i] += 2 * k[i];
        z[i] = y[i] + h / 2 * k[i];
    }
    derivative(m, in, &stage, &slope);
    FOR (i, n) {
        s[i] += 2 * k[i];
        z[i] = y[i] + h * k[i];
    }
    inputs(m, t1, mid, in);
    derivative(m, in, &stage, &slope);
    FOR (i, n)
        y[i] += h / 6 * (s[i] + k[i]);
}

static void seed(const Params *p, State *y) {
    FOR (c, NC) {
        int r = c / 4;
        double share = r == FSW      ? p->seed_prevalence_fsw
                       : r == CLIENT ? p->seed_prevalence_clients
                       : r >= MSMW   ? p->seed_prevalence_msm
                                     : 0;
        y->x[S0][c] -= y->x[I0 + 1][c] = share * y->x[S0][c];
    }
}

/* Measures by cell; cells NC.. hold those who are not yet sexually active. */
static void measure(const Model *m, const Inputs *in, const State *y, double out[NM][NC + NR]) {
    double n[NC], lambda[NC];
    force(m, in, y, n, lambda);
    memset(out, 0, sizeof(double[NM][NC + NR]));
    FOR (r, NR)
        out[NEG][NC + r] = y->v[r];
    FOR (c, NC) {
        out[NEG][c] = y->x[S0][c] + y->x[S1][c];
        out[TESTED_NEG][c] = y->x[S1][c];
        out[INFECTIONS][c] = lambda[c] * out[NEG][c];
        out[TESTS_NEG][c] = MIN(in->test[c] * m->rr_never[c], m->cap_s) * y->x[S0][c] + in->test[c] * y->x[S1][c];
        FOR (s, 5) {
            double never = y->x[I0 + s][c], ever = y->x[I1 + s][c], art = y->x[ART + s][c];
            double known = y->x[DX + s][c] + art + y->x[OFF + s][c];
            double test = in->test[c] * m->rr_pos[c] * (s == 4 ? m->p->rr_testing_aids : 1);
            out[POS][c] += never + ever + known;
            out[TESTED_POS][c] += ever + known;
            out[DIAGNOSED][c] += known;
            out[ON_ART][c] += art;
            out[SUPPRESSED][c] += art * in->vls[SEX(c / 4)];
            out[TESTS_POS][c] += MIN(test * m->rr_never[c], m->cap[s]) * never + MIN(test, m->cap[s]) * ever +
                                 test * m->p->rr_testing_diagnosed * known;
            if (s == 4)
                out[DEATHS][c] = m->gamma[4] * (never + ever + known - art) + m->gamma_art[4] * art;
        }
    }
}

static double total(double measures[NM][NC + NR], long long which, long long cells) {
    double sum = 0;
    FOR (k, NM)
        if (which >> k & 1)
            FOR (c, NC + NR)
                if (cells >> c & 1)
                    sum += measures[k][c];
    return sum;
}

/* Distance of a value from [min, max]: in log odds where the bound is below 1, else in logs. */
static double miss(double value, double min, double max) {
    if (value >= min && value <= max)
        return 0;
    double bound = value < min ? min : max, d = fabs(log(value / bound * (bound < 1 ? (1 - bound) / (1 - value) : 1)));
    return d < 1e3 ? d : 1e3;
}

/* Fills values[draw][query] (queries sorted by year) and each draw's summed miss. A draw stops after the year in
   which that sum passes `give_up`. `max_rate` limits exit rates so that RK4 stays stable; infinity turns it off. */
void simulate(int ndraws, const Params *params, int steps_per_year, double max_rate, int nq, const Query *q,
              double give_up, double *values, double *violation) {
    FOR (draw, ndraws) {
        const Params *p = params + draw;
        double measures[NM][NC + NR], sum = 0;
        Model m;
        State y;
        Inputs in;
        setup(p, max_rate, &m, &y);
        inputs(&m, 1970, 1970, &in);
        for (int year = 1970, k = 0;; year++) {
            if (q[k].year == year)
                measure(&m, &in, &y, measures);
            for (; k < nq && q[k].year == year; k++) {
                double v = total(measures, q[k].num, q[k].num_cells);
                if (q[k].den)
                    v /= total(measures, q[k].den, q[k].den_cells);
                sum += miss(values[(long)draw * nq + k] = v, q[k].min, q[k].max);
            }
            if (k == nq || sum > give_up)
                break;
            FOR (i, steps_per_year) {
                double t0 = year + (double)i / steps_per_year, t1 = year + (i + 1.0) / steps_per_year;
                if (t0 <= p->hiv_start_year && p->hiv_start_year < t1) {
                    step(&m, &y, t0, p->hiv_start_year, &in);
                    seed(p, &y);
                    t0 = p->hiv_start_year;
                }
                step(&m, &y, t0, t1, &in);
            }
        }
        violation[draw] = sum;
    }
}
