//! One 2×2 table, or one table per SIMD lane.

use crate::simd::Real;

/// `a` and `b` are the exposed and unexposed cases, and `c` and `d` the exposed and unexposed
/// controls.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Table<R = f64> {
    pub a: R,
    pub b: R,
    pub c: R,
    pub d: R,
}

impl<R: Real> Table<R> {
    #[inline(always)]
    pub fn cells(self) -> [R; 4] {
        [self.a, self.b, self.c, self.d]
    }

    #[inline(always)]
    pub fn total(self) -> R {
        (self.a + self.d) + (self.b + self.c)
    }

    /// Returns how many more exposed cases the margins allow.
    #[inline(always)]
    pub fn room_above(self) -> R {
        self.b.min(self.c)
    }

    /// Returns how many fewer exposed cases the margins allow.
    #[inline(always)]
    pub fn room_below(self) -> R {
        self.a.min(self.d)
    }

    /// Returns whether the margins allow another table.
    #[inline(always)]
    pub fn is_informative(self) -> R::Mask {
        (self.room_above() + self.room_below()).over(0.0)
    }

    /// Returns the table with the same margins and `by` more exposed cases.
    #[inline(always)]
    pub fn shifted(self, by: R) -> Self {
        Self { a: self.a + by, b: self.b - by, c: self.c - by, d: self.d + by }
    }

    /// Returns the table with the same margins that is `rise` above the lowest and `fall` below the
    /// highest. Measured in this way, a cell keeps its precision however small it is.
    pub fn between_extremes(self, rise: R, fall: R) -> Self {
        let lowest = self.shifted(-self.room_below());
        let highest = self.shifted(self.room_above());
        Self { a: lowest.a + rise, b: highest.b + fall, c: highest.c + fall, d: lowest.d + rise }
    }

    /// Returns the table with exposed and unexposed swapped, which inverts the odds ratio.
    #[inline(always)]
    pub fn mirrored(self) -> Self {
        Self { a: self.b, b: self.a, c: self.d, d: self.c }
    }

    #[inline(always)]
    pub fn mirrored_where(self, mask: R::Mask) -> Self {
        let Self { a, b, c, d } = self;
        Self {
            a: R::select(mask, b, a),
            b: R::select(mask, a, b),
            c: R::select(mask, d, c),
            d: R::select(mask, c, d),
        }
    }

    #[inline(always)]
    pub fn plus_half(self) -> Self {
        Self { a: self.a + 0.5, b: self.b + 0.5, c: self.c + 0.5, d: self.d + 0.5 }
    }

    #[inline(always)]
    pub fn odds_ratio(self) -> R {
        self.a * self.d / (self.b * self.c)
    }

    /// Returns `ad - bc`, accurate to its last digits however much the products cancel (Kahan).
    #[inline(always)]
    pub fn determinant(self) -> R {
        let product = self.b * self.c;
        self.a.fused(self.d, -product) - self.b.fused(self.c, -product)
    }

    /// Returns `1 / (1/a + 1/b + 1/c + 1/d)`, the large-sample variance of `a` given the margins.
    #[inline(always)]
    pub fn variance(self) -> R {
        let (ad, bc) = (self.a * self.d, self.b * self.c);
        ad * bc / (ad * (self.b + self.c) + bc * (self.a + self.d))
    }

    /// Returns the shift that gives this table the odds ratio `psi`. It is the admissible root of
    /// Cornfield's quadratic, in the form that has no cancellation near `psi` = 1.
    #[inline(always)]
    pub fn shift_to(self, psi: R) -> R {
        let Self { a, b, c, d } = self;
        let (across, along) = (psi * (b - c), a - d);
        let cross = (b + c) * (a + d) + (a * d + b * c) * 2.0;
        let discriminant = across * across + along * along + psi * cross * 2.0;
        (psi * b * c - a * d) * 2.0 / (psi * (b + c) + (a + d) + discriminant.sqrt())
    }
}
