/* Keeps a transmitter within a duty cycle over any hour, as ETSI EN 300 220 measures it.
 *
 * Nine tenths of the hour's airtime accrue evenly, and up to one tenth can be saved. Nothing is
 * saved at the start, so restarting gains nothing. */
#ifndef TIOT_DUTY_H
#define TIOT_DUTY_H

#include <stdbool.h>
#include <stdint.h>

/* Set `permille`, from 1 to 1000, and leave the rest zero. */
typedef struct {
    uint16_t permille;
    bool started;
    uint64_t last_us;
    /* In ten-thousandths of a microsecond. */
    uint64_t saved;
} tiot_duty;

/* Whether a frame may start now. If so, it is charged. */
static inline bool tiot_duty_spend(tiot_duty *duty, uint64_t now_us, uint64_t airtime_us) {
    uint64_t most = 3600000000ull * duty->permille, cost = 10000 * airtime_us;
    if (duty->permille >= 1000) {
        return true;
    }
    duty->saved += duty->started ? 9 * (now_us - duty->last_us) * duty->permille : 0;
    duty->saved = duty->saved < most ? duty->saved : most;
    duty->started = true;
    duty->last_us = now_us;
    if (cost > duty->saved) {
        return false;
    }
    duty->saved -= cost;
    return true;
}

#endif
