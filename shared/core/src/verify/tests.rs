use super::*;
use crate::published;

const AMPLE: Duration = Duration::MAX;

/// Two primes just below 2⁶³.
const HARD: [u128; 2] = [(1 << 63) - 25, (1 << 63) - 165];

fn certificate(n: u128, time_limit: Duration) -> Certificate {
    match verify(n, time_limit) {
        Ok(Verdict::Gap(certificate)) => *certificate,
        other => panic!("{n}: {other:?}"),
    }
}

#[test]
fn reproduces_the_published_repeated_primes() {
    for row in published::first_occurrences() {
        let found = certificate(row.gap.start + u128::from(row.gap.length / 2), AMPLE);
        assert_eq!(found.gap, row.gap);
        for (member, listed) in found.members.iter().zip(row.repeated_primes) {
            assert_eq!(member.repeated_primes(), Vec::from_iter(listed.into_iter().map(u128::from)), "{member}");
        }
    }
}

#[test]
fn confirms_every_shipped_bound() {
    let wong = published::wong_bounds().into_iter().map(|bound| bound.gap);
    for gap in wong.chain(published::best_bounds().into_iter().map(|bound| bound.gap)) {
        let found = certificate(gap.start, AMPLE);
        assert_eq!((found.gap, found.is_complete()), (gap, true));
        for member in found.members.iter().chain([&found.before, &found.after]) {
            assert_eq!(member.factors.iter().map(|&(prime, power)| prime.pow(power)).product::<u128>(), member.number);
        }
    }
}

#[test]
fn confirms_every_published_gap() {
    for gap in published::gap_lists().into_iter().flat_map(|list| list.gaps) {
        assert_eq!(check_gap(gap, AMPLE), Ok(()), "{gap:?}");
    }
}

#[test]
fn says_what_is_wrong_with_a_claim() {
    use VerifyError::*;
    for (start, length, error) in [
        (242, 3, NeighbourInGap(245)),
        (243, 3, NeighbourInGap(242)),
        (242, u32::MAX, SquarefreeMember(246)),
        (1, 1, SquarefreeMember(1)),
        (242, 0, NoMembers),
        (0, 1, Zero),
        (u128::MAX, 9, PastLimit(u128::MAX)),
    ] {
        assert_eq!(check_gap(Gap { start, length }, AMPLE), Err(error));
    }
}

#[test]
fn factors_every_shape_of_number() {
    let (a, b, c) = (65_537, 65_539, 4_398_046_511_093);
    for factors in [
        vec![],
        vec![(HARD[1], 1), (HARD[0], 1)],
        vec![(HARD[0], 2)],
        vec![(c, 3)],
        vec![(a, 7)],
        vec![(a, 4), (b, 3)],
        vec![(4_398_046_511_087, 1), (c, 2)],
        [a, b, 65_543, 65_551, 65_557, 65_563, 65_579].map(|prime| (prime, 1)).into(),
        vec![((1 << 127) - 1, 1)],
    ] {
        let number = factors.iter().map(|&(prime, power)| prime.pow(power)).product();
        assert_eq!(factorize(number, Deadline::after(AMPLE)), Factorization { number, factors, unfactored: None });
    }
}

#[test]
fn works_from_one_to_the_limit() {
    assert!(matches!(verify(1, AMPLE), Ok(Verdict::Squarefree(one)) if one.to_string() == "1"));
    assert!(matches!(verify(30, AMPLE), Ok(Verdict::Squarefree(n)) if n.to_string() == "2 * 3 * 5"));
    assert_eq!(certificate(VERIFY_LIMIT, AMPLE).gap, Gap { start: VERIFY_LIMIT, length: 1 });
    assert_eq!(verify(VERIFY_LIMIT + 1, AMPLE), Err(VerifyError::PastLimit(VERIFY_LIMIT + 1)));
}

#[test]
fn claims_nothing_that_the_time_did_not_allow() {
    let hard = HARD[0] * HARD[1];
    assert!(matches!(verify(hard, Duration::ZERO), Ok(Verdict::Undecided(n)) if n.unfactored == Some(hard)));
    assert_eq!(check_gap(Gap { start: hard, length: 1 }, Duration::ZERO), Err(VerifyError::OutOfTime(hard)));

    let beside = certificate(hard - 1, Duration::ZERO);
    assert_eq!((beside.is_proven(), beside.after.to_string()), (false, format!("[{hard}]")));
}
