/* Six-group HIV model (Yaounde, Dakar): scalar C, fixed-step RK4. See docs/models/six-group.md. */
#include <math.h>
#include <string.h>

#define SCALARS(X)                                                                                                     \
    X(start_year)                                                                                                      \
    X(initial_population) X(female_entry_share) X(women_mortality_rate) X(men_mortality_rate) X(ageing_out_rate) X(    \
        older_msm_ageing_out_rate) X(msm_ageing_rate) X(fsw_duration) X(client_duration) X(fsw_recruitment_rate)       \
        X(client_recruitment_rate) X(msm_entry_share) X(fsw_target_share) X(msm_target_share) X(                       \
            client_commercial_partners) X(young_msm_inactive_share) X(seed_prevalence_fsw) X(seed_prevalence_clients)  \
            X(seed_prevalence_msm) X(seed_prevalence_lower_risk) X(acts_are_per_partner) X(women_main_partners)        \
                X(women_casual_partners) X(client_activity_rr) X(men_main_partners) X(men_main_acts)                   \
                    X(men_main_anal_share) X(men_casual_partners) X(men_casual_acts) X(men_casual_anal_share) X(       \
                        client_main_partners) X(client_main_acts) X(client_main_anal_share) X(client_casual_partners)  \
                        X(client_casual_acts) X(client_casual_anal_share) X(fsw_main_partners) X(fsw_main_acts) X(     \
                            fsw_main_anal_share) X(fsw_casual_partners) X(fsw_casual_acts) X(fsw_casual_anal_share)    \
                            X(fsw_casual_new_share) X(msm_female_main_partners) X(msm_female_main_acts) X(             \
                                msm_female_main_anal_share) X(msm_female_casual_partners) X(msm_female_casual_acts)    \
                                X(msm_female_casual_anal_share) X(msm_main_partners) X(msm_main_acts)                  \
                                    X(young_msm_casual_partners) X(young_msm_casual_acts) X(older_msm_casual_partners) \
                                        X(older_msm_casual_acts) X(fsw_commercial_partners) X(commercial_anal_share)   \
                                            X(noncommercial_anal_rr) X(receptive_vaginal_risk) X(insertive_vaginal_rr) \
                                                X(receptive_anal_rr) X(insertive_anal_rr) X(acute_duration)            \
                                                    X(acute_infectivity_rr) X(untreated_survival) X(circumcised_share) \
                                                        X(circumcision_efficacy) X(condom_efficacy)                    \
                                                            X(condom_reporting_rr) X(msm_condom_reporting_rr)          \
                                                                X(commercial_anal_condom_rr) X(art_initiation_rate)    \
                                                                    X(art_men_rr) X(art_fsw_rr) X(art_msm_rr)          \
                                                                        X(art_dropout_rate) X(suppressed_mortality_rr) \
                                                                            X(suppressed_infectivity_rr)
/* The condom series come first, in (main, casual) pairs. */
#define SERIES(X)                                                                                                      \
    X(condom_lower_risk_main)                                                                                          \
    X(condom_lower_risk_casual) X(condom_fsw_main) X(condom_fsw_casual) X(condom_msm_female_main)                      \
        X(condom_msm_female_casual) X(condom_msm_main) X(condom_msm_casual) X(condom_commercial)                       \
            X(population_growth_rate) X(early_epidemic_rr) X(msm_acts_rr) X(art_period_rr) X(art_scale_up_rr)          \
                X(suppressed_share_on_art)
#define FIELD(n) double n;
#define ITEM(n) n,
#define NAME(n) #n " "
const char *scalar_names = SCALARS(NAME), *series_names = SERIES(NAME);

enum { SERIES(ITEM) NSERIES, NCONDOM = condom_commercial + 1, MAXKNOTS = 256 };
enum { LW, LM, CL, SW, YM, OM, NG };         /* groups */
enum { S, E, I, T, CUM_INF, CUM_DEATH, NS }; /* states */
enum { Q_N, Q_S, Q_HIV, Q_ART, Q_SUP, Q_INF, Q_DEATH, Q_CUM_INF, Q_CUM_DEATH, NQ };
static const int WOMEN[2] = {LW, SW}, MEN[4] = {LM, CL, YM, OM};
/* Heterosexual pair classes: 0 lower-risk, 1 client, 2 FSW, 3 MSM; and the condom series of each. */
static const int CLASS[2][4] = {{0, 1, 3, 3}, {2, 2, 2, 2}}, CLASS_CONDOM[4] = {0, 0, 2, 4};

typedef struct {
    SCALARS(FIELD)
} Scalars;
typedef struct {
    const int *scalar_col, *first_knot, *value_col, *year_col;
    const double *year;
} Layout;
typedef struct {
    int time, num, den, mask, versus;
    double min, max;
} Target;
typedef struct { /* multipliers that apply on [from, to); risk is [main, casual, commercial][who][partner] */
    double from, to, suppression, lower_risk_condoms, art[NG], condom[NCONDOM], risk[3][NG][NG];
} Scenario;
typedef struct { /* constants of one run; index [2] of the logs is (no condom, condom) */
    Scalars p;
    const int *first;
    double year[MAXKNOTS], value[MAXKNOTS], mu[NG], art[NG], to_fsw, to_client, to_msm;
    double n[2][NG], n_msm[2][2], acts_msm[2][3], log_escape[2][4][2][2], log_escape_msm[2], beta[2][2];
} Model;
typedef struct { /* whatever depends on time alone */
    double growth, alpha, art[NG], risk[3][NG][NG];
} Now;

static double series(const Model *m, int s, double t) {
    int k = m->first[s], last = m->first[s + 1] - 1;
    if (t <= m->year[k])
        return m->value[k];
    if (t >= m->year[last])
        return m->value[last];
    while (t > m->year[k + 1])
        k++;
    return m->value[k] + (m->value[k + 1] - m->value[k]) * (t - m->year[k]) / (m->year[k + 1] - m->year[k]);
}

static double per_partner(const Scalars *p, double acts, double partners) {
    return p->acts_are_per_partner ? acts : acts / partners;
}

static void set_up(Model *m, double y[NS][NG]) {
    const Scalars *p = &m->p;
    double rr = p->client_activity_rr, ar = p->noncommercial_anal_rr, keep = 1 - p->condom_efficacy;
    double n[2][4] = {
        {p->men_main_partners, rr * p->client_main_partners, p->fsw_main_partners, p->msm_female_main_partners},
        {p->men_casual_partners, rr * p->client_casual_partners, p->fsw_casual_partners * p->fsw_casual_new_share,
         p->msm_female_casual_partners}};
    double acts[2][4] = {
        {p->men_main_acts, rr * p->client_main_acts, p->fsw_main_acts, p->msm_female_main_acts},
        {p->men_casual_acts, rr * p->client_casual_acts, p->fsw_casual_acts, p->msm_female_casual_acts}};
    double anal[2][4] = {{ar * p->men_main_anal_share, ar * p->client_main_anal_share, ar * p->fsw_main_anal_share,
                          p->msm_female_main_anal_share},
                         {ar * p->men_casual_anal_share, ar * p->client_casual_anal_share,
                          ar * p->fsw_casual_anal_share, p->msm_female_casual_anal_share}};
    double(*b)[2] = m->beta; /* [woman, man acquires][vaginal, anal] */
    b[0][0] = p->receptive_vaginal_risk;
    b[0][1] = b[0][0] * p->receptive_anal_rr;
    b[1][0] = b[0][0] * p->insertive_vaginal_rr;
    b[1][1] = b[1][0] * p->insertive_anal_rr;
    for (int c = 0; c < 2; c++) {
        double f = c ? keep : 1;
        m->log_escape_msm[c] = log1p(-f * (b[0][1] + b[1][1]) / 2);
        for (int s = 0; s < 2; s++) {
            double lv = log1p(-f * b[s][0]), la = log1p(-f * b[s][1]);
            for (int k = 0; k < 2; k++)
                for (int j = 0; j < 4; j++)
                    m->log_escape[k][j][s][c] =
                        per_partner(p, acts[k][j], n[k][j]) * ((1 - anal[k][j]) * lv + anal[k][j] * la);
        }
    }
    for (int k = 0; k < 2; k++) {
        double *g = m->n[k], young = k ? p->young_msm_casual_partners : p->msm_main_partners;
        double older = k ? p->older_msm_casual_partners : p->msm_main_partners;
        g[LW] = k ? p->women_casual_partners : p->women_main_partners;
        g[LM] = n[k][0], g[CL] = n[k][1], g[SW] = n[k][2], g[YM] = g[OM] = n[k][3];
        m->n_msm[k][0] = young * (1 - p->young_msm_inactive_share), m->n_msm[k][1] = older;
        m->acts_msm[k][0] = per_partner(p, k ? p->young_msm_casual_acts : p->msm_main_acts, young);
        m->acts_msm[k][2] = per_partner(p, k ? p->older_msm_casual_acts : p->msm_main_acts, older);
        m->acts_msm[k][1] = (m->acts_msm[k][0] + m->acts_msm[k][2]) / 2;
    }
    double *mu = m->mu, art[NG] = {1, p->art_men_rr, p->art_men_rr, p->art_fsw_rr, p->art_msm_rr, p->art_msm_rr};
    mu[LW] = mu[SW] = p->women_mortality_rate + p->ageing_out_rate;
    mu[LM] = mu[CL] = mu[YM] = p->men_mortality_rate + p->ageing_out_rate;
    mu[OM] = p->men_mortality_rate + p->older_msm_ageing_out_rate;

    /* Recruitment rates, and the HIV-free stable composition that the run starts from. */
    double G = series(m, population_growth_rate, p->start_year), f = p->female_entry_share, zeta = p->msm_ageing_rate;
    double dw = mu[LW] + G, dm = mu[LM] + G, old = zeta / (mu[OM] + G), sf = p->fsw_target_share,
           sm = p->msm_target_share;
    double sc = p->client_commercial_partners > 0
                    ? sf * f / (1 - f) * p->fsw_commercial_partners / p->client_commercial_partners
                    : 0;
    m->to_fsw = p->fsw_recruitment_rate + sf / (1 - sf) * (1 / p->fsw_duration + dw);
    m->to_client = p->client_recruitment_rate + sc / (1 - sc - sm) * (1 / p->client_duration + dm);
    m->to_msm = sm / (1 - sc - sm) * (zeta + dm) / (1 + old);
    double N[NG], total = 0, clients = m->to_client / (1 / p->client_duration + dm);
    N[SW] = f / dw * m->to_fsw / (m->to_fsw + 1 / p->fsw_duration + dw);
    N[LW] = f / dw - N[SW];
    N[LM] = (1 - f) * (1 - p->msm_entry_share) / (dm * (1 + clients) + m->to_msm);
    N[CL] = clients * N[LM];
    N[YM] = ((1 - f) * p->msm_entry_share + m->to_msm * N[LM]) / (zeta + dm);
    N[OM] = old * N[YM];
    double seed[NG] = {p->seed_prevalence_lower_risk, p->seed_prevalence_lower_risk, p->seed_prevalence_clients,
                       p->seed_prevalence_fsw,        p->seed_prevalence_msm,        p->seed_prevalence_msm};
    memset(y, 0, sizeof(double[NS][NG]));
    for (int g = 0; g < NG; g++)
        total += N[g];
    for (int g = 0; g < NG; g++) {
        double size = N[g] / total * p->initial_population;
        y[I][g] = size * seed[g], y[S][g] = size - y[I][g], m->art[g] = p->art_initiation_rate * art[g];
    }
}

/* Per-partnership risks and the other time-dependent inputs; sc is NULL outside a scenario's window. */
static void at_time(const Model *m, double t, const Scenario *sc, Now *w) {
    const Scalars *p = &m->p;
    double use[NCONDOM], early = series(m, early_epidemic_rr, t), acts = series(m, msm_acts_rr, t);
    double sus[2] = {early, early * (1 - p->circumcised_share * p->circumcision_efficacy)};
    double art = series(m, art_period_rr, t) * series(m, art_scale_up_rr, t);
    w->growth = series(m, population_growth_rate, t);
    w->alpha = series(m, suppressed_share_on_art, t) * (sc ? sc->suppression : 1);
    for (int g = 0; g < NG; g++)
        w->art[g] = m->art[g] * art * (sc ? sc->art[g] : 1);
    for (int c = 0; c < NCONDOM; c++)
        use[c] = series(m, c, t) * (c >= condom_msm_female_main && c <= condom_msm_casual ? p->msm_condom_reporting_rr
                                                                                          : p->condom_reporting_rr);
    if (sc) {
        for (int c = 2; c < NCONDOM && sc->lower_risk_condoms; c++)
            use[c] = use[c == condom_commercial ? 1 : c % 2];
        for (int c = 0; c < NCONDOM; c++)
            use[c] *= sc->condom[c];
    }
    for (int k = 0; k < 2; k++) {
        double P[4][2], M[3], u = use[condom_msm_main + k];
        for (int j = 0; j < 4; j++)
            for (int s = 0; s < 2; s++) {
                const double *l = m->log_escape[k][j][s];
                P[j][s] = sus[s] * (1 - exp(l[0] + use[CLASS_CONDOM[j] + k] * (l[1] - l[0])));
            }
        for (int a = 0; a < 2; a++)
            for (int b = 0; b < 4; b++)
                w->risk[k][WOMEN[a]][MEN[b]] = P[CLASS[a][b]][0], w->risk[k][MEN[b]][WOMEN[a]] = P[CLASS[a][b]][1];
        for (int j = 0; j < 3; j++)
            M[j] = j && m->acts_msm[k][j] == m->acts_msm[k][0]
                       ? M[0]
                       : sus[1] * (1 - exp(acts * m->acts_msm[k][j] *
                                           ((1 - u) * m->log_escape_msm[0] + u * m->log_escape_msm[1])));
        w->risk[k][YM][YM] = M[0], w->risk[k][YM][OM] = w->risk[k][OM][YM] = M[1], w->risk[k][OM][OM] = M[2];
    }
    double stop = p->condom_efficacy * use[condom_commercial], a = p->commercial_anal_share;
    double vaginal = (1 - a) * (1 - stop), anal = a * (1 - stop * p->commercial_anal_condom_rr);
    w->risk[2][SW][CL] = sus[0] * (vaginal * m->beta[0][0] + anal * m->beta[0][1]);
    w->risk[2][CL][SW] = sus[1] * (vaginal * m->beta[1][0] + anal * m->beta[1][1]);
    if (sc)
        for (int k = 0; k < 3; k++)
            for (int i = 0; i < NG; i++)
                for (int j = 0; j < NG; j++)
                    w->risk[k][i][j] *= sc->risk[k][i][j];
}

static void derivative(const Model *m, const Now *w, double y[NS][NG], double d[NS][NG]) {
    const Scalars *p = &m->p;
    double N[NG], inv[NG], B[NG], force[NG] = {0}, entry = 0; /* force: infections a year if all were susceptible */
    double treated = 1 - w->alpha * (1 - p->suppressed_infectivity_rr);
    for (int g = 0; g < NG; g++) {
        N[g] = y[S][g] + y[E][g] + y[I][g] + y[T][g];
        inv[g] = 1 / N[g];
        B[g] = (p->acute_infectivity_rr * y[E][g] + y[I][g] + treated * y[T][g]) * inv[g];
        entry += (m->mu[g] + w->growth) * N[g];
    }
    for (int k = 0; k < 2; k++) {
        const double *n = m->n[k], (*risk)[NG] = w->risk[k];
        double per_offer = 1 / (n[LW] * N[LW] + n[SW] * N[SW]);
        for (int a = 0; a < 2; a++)
            for (int b = 0; b < 4; b++) {
                int i = WOMEN[a], j = MEN[b];
                double pairs = n[i] * N[i] * per_offer * n[j] * N[j];
                force[i] += pairs * risk[i][j] * B[j];
                force[j] += pairs * risk[j][i] * B[i];
            }
        double young = m->n_msm[k][0] * N[YM], older = m->n_msm[k][1] * N[OM], q = young / (young + older);
        force[YM] += young * (q * risk[YM][YM] * B[YM] + (1 - q) * risk[YM][OM] * B[OM]);
        force[OM] += older * (q * risk[OM][YM] * B[YM] + (1 - q) * risk[OM][OM] * B[OM]);
    }
    force[SW] += p->fsw_commercial_partners * N[SW] * w->risk[2][SW][CL] * B[CL];
    force[CL] += p->fsw_commercial_partners * N[SW] * w->risk[2][CL][SW] * B[SW];

    double eta = 1 / p->acute_duration, delta = 1 / p->untreated_survival;
    double delta_art = delta * (1 - w->alpha * (1 - p->suppressed_mortality_rr));
    double leave_fsw = 1 / p->fsw_duration, leave_client = 1 / p->client_duration;
    for (int g = 0; g < NG; g++) {
        double infections = force[g] * inv[g] * y[S][g], net_art = w->art[g] * y[I][g] - p->art_dropout_rate * y[T][g];
        d[S][g] = -infections - m->mu[g] * y[S][g];
        d[E][g] = infections - (eta + m->mu[g]) * y[E][g];
        d[I][g] = eta * y[E][g] - net_art - (delta + m->mu[g]) * y[I][g];
        d[T][g] = net_art - (delta_art + m->mu[g]) * y[T][g];
        d[CUM_INF][g] = infections;
        d[CUM_DEATH][g] = delta * y[I][g] + delta_art * y[T][g];
    }
    for (int s = S; s <= T; s++) {
        double fsw = m->to_fsw * y[s][LW] - leave_fsw * y[s][SW],
               client = m->to_client * y[s][LM] - leave_client * y[s][CL];
        double msm = m->to_msm * y[s][LM], aged = p->msm_ageing_rate * y[s][YM];
        d[s][LW] -= fsw, d[s][SW] += fsw, d[s][LM] -= client + msm, d[s][CL] += client;
        d[s][YM] += msm - aged, d[s][OM] += aged;
    }
    double men = (1 - p->female_entry_share) * entry;
    d[S][LW] += entry - men, d[S][LM] += men * (1 - p->msm_entry_share), d[S][YM] += men * p->msm_entry_share;
}

#define EACH                                                                                                           \
    for (int s = 0; s < NS; s++)                                                                                       \
        for (int g = 0; g < NG; g++)
/* Cross [t0, t1] in equal steps no longer than dt; leaves *w at t1. */
static void advance(const Model *m, const Scenario *sc, double t0, double t1, double dt, double y[NS][NG], Now *w) {
    int steps = (int)ceil((t1 - t0) / dt - 1e-9);
    double h = (t1 - t0) / steps, k1[NS][NG], k2[NS][NG], k3[NS][NG], k4[NS][NG], z[NS][NG];
    at_time(m, t0, sc, w);
    for (int i = 0; i < steps; i++) {
        derivative(m, w, y, k1);
        at_time(m, t0 + (i + 0.5) * h, sc, w);
        EACH z[s][g] = y[s][g] + h / 2 * k1[s][g];
        derivative(m, w, z, k2);
        EACH z[s][g] = y[s][g] + h / 2 * k2[s][g];
        derivative(m, w, z, k3);
        at_time(m, t0 + (i + 1) * h, sc, w);
        EACH z[s][g] = y[s][g] + h * k3[s][g];
        derivative(m, w, z, k4);
        EACH y[s][g] += h / 6 * (k1[s][g] + 2 * k2[s][g] + 2 * k3[s][g] + k4[s][g]);
    }
}

static double indicator(double q[NQ][NG], int num, int den, int mask) {
    double a = 0, b = 0;
    for (int g = 0; g < NG; g++)
        if (mask >> g & 1)
            a += q[num][g], b += den < 0 ? 0 : q[den][g];
    return den < 0 ? a : a / b;
}

/* Run each row of x through the sorted times, which must include the ends of the scenario's window.
   out[row][time][NQ][NG] and sc may be NULL. Targets are sorted by time; their values go to fit[row][target],
   the first one missed (or ntargets) to missed[row], and with `early` the run ends there. */
void run(const Layout *lay, const double *x, int rows, int cols, double dt, const double *times, int ntimes,
         const Scenario *sc, double *out, const Target *targets, int ntargets, int early, double *fit, int *missed) {
    for (long r = 0; r < rows; r++, x += cols) {
        Model m;
        Now w = {0};
        double y[NS][NG], d[NS][NG], q[NQ][NG], scalars[sizeof m.p / sizeof(double)];
        for (size_t i = 0; i < sizeof m.p / sizeof(double); i++)
            scalars[i] = x[lay->scalar_col[i]];
        memcpy(&m.p, scalars, sizeof m.p);
        m.first = lay->first_knot;
        for (int k = 0; k < m.first[NSERIES]; k++)
            m.value[k] = x[lay->value_col[k]], m.year[k] = lay->year_col[k] < 0 ? lay->year[k] : x[lay->year_col[k]];
        set_up(&m, y);
        double t = m.p.start_year;
        missed[r] = ntargets;
        for (int i = 0, j = 0; i < ntimes && !(early && missed[r] < ntargets); t = times[i++]) {
            double mid = (t + times[i]) / 2;
            advance(&m, sc && mid >= sc->from && mid < sc->to ? sc : NULL, t, times[i], dt, y, &w);
            derivative(&m, &w, y, d);
            for (int g = 0; g < NG; g++) {
                q[Q_S][g] = y[S][g], q[Q_HIV][g] = y[E][g] + y[I][g] + y[T][g], q[Q_N][g] = y[S][g] + q[Q_HIV][g];
                q[Q_ART][g] = y[T][g], q[Q_SUP][g] = w.alpha * y[T][g];
                q[Q_INF][g] = d[CUM_INF][g], q[Q_DEATH][g] = d[CUM_DEATH][g];
                q[Q_CUM_INF][g] = y[CUM_INF][g], q[Q_CUM_DEATH][g] = y[CUM_DEATH][g];
            }
            if (out)
                memcpy(out + (r * ntimes + i) * NQ * NG, q, sizeof q);
            for (; j < ntargets && targets[j].time == i; j++) {
                const Target *a = targets + j;
                double v =
                    indicator(q, a->num, a->den, a->mask) / (a->versus ? indicator(q, a->num, a->den, a->versus) : 1);
                fit[r * ntargets + j] = v;
                if (!(v >= a->min && v <= a->max) && missed[r] == ntargets)
                    missed[r] = j;
            }
        }
    }
}
