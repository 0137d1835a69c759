"""The built-in methods' sources in full."""

from collections.abc import Mapping
from typing import Any

_SOURCES = {
    "Barnard 1945": "Barnard GA. A new test for 2 x 2 tables. Nature 1945;156:177.",
    "Birch 1965": "Birch MW. The detection of partial association, II: the general case. J R Stat Soc B 1965;27:111-124.",
    "Blaker 2000": "Blaker H. Confidence curves and improved exact confidence intervals for discrete distributions. Can J Stat 2000;28:783-798.",
    "Boschloo 1970": "Boschloo RD. Raised conditional level of significance for the 2 x 2-table when testing the equality of two probabilities. Stat Neerl 1970;24:1-9.",
    "Breslow and Day 1980": "Breslow NE, Day NE. Statistical Methods in Cancer Research, volume I: The Analysis of Case-Control Studies. Lyon: IARC, 1980.",
    "Bruzzi and others 1985": "Bruzzi P, Green SB, Byar DP, Brinton LA, Schairer C. Estimating the population attributable risk for multiple risk factors using case-control data. Am J Epidemiol 1985;122:904-914.",
    "Breslow and Day 1987": "Breslow NE, Day NE. Statistical Methods in Cancer Research, volume II: The Design and Analysis of Cohort Studies. Lyon: IARC, 1987.",
    "Cox 1958": "Cox DR. The regression analysis of binary sequences. J R Stat Soc B 1958;20:215-242.",
    "Dey and others 2017": "Dey R, Schmidt EM, Abecasis GR, Lee S. A fast and accurate algorithm to test for binary phenotypes and its application to PheWAS. Am J Hum Genet 2017;101:37-49.",
    "Farrington and Manning 1990": "Farrington CP, Manning G. Test statistics and sample size formulae for comparative binomial trials with null hypothesis of non-zero risk difference or non-unity relative risk. Stat Med 1990;9:1447-1454.",
    "Firth 1993": "Firth D. Bias reduction of maximum likelihood estimates. Biometrika 1993;80:27-38.",
    "Fisher 1935": "Fisher RA. The logic of inductive inference. J R Stat Soc 1935;98:39-82.",
    "Fleiss 1981": "Fleiss JL. Statistical Methods for Rates and Proportions, 2nd edition. New York: Wiley, 1981.",
    "Gart 1966": "Gart JJ. Alternative analyses of contingency tables. J R Stat Soc B 1966;28:164-179.",
    "Greenland 1987": "Greenland S. Variance estimators for attributable fraction estimates consistent in both large strata and sparse data. Stat Med 1987;6:701-708.",
    "Greenland and Robins 1985": "Greenland S, Robins JM. Estimation of a common effect parameter from sparse follow-up data. Biometrics 1985;41:55-68.",
    "Hirji, Mehta and Patel 1987": "Hirji KF, Mehta CR, Patel NR. Computing distributions for exact logistic regression. J Am Stat Assoc 1987;82:1110-1117.",
    "Hirji, Tsiatis and Mehta 1989": "Hirji KF, Tsiatis AA, Mehta CR. Median unbiased estimation for binary data. Am Stat 1989;43:7-11.",
    "Levin 1953": "Levin ML. The occurrence of lung cancer in man. Acta Unio Int Contra Cancrum 1953;9:531-541.",
    "Liang and Self 1985": "Liang KY, Self SG. Tests for homogeneity of odds ratio when the data are sparse. Biometrika 1985;72:353-358.",
    "Liddell 1983": "Liddell FDK. Simplified exact analysis of case-referent studies: matched pairs; dichotomous exposure. J Epidemiol Community Health 1983;37:82-84.",
    "Mantel 1963": "Mantel N. Chi-square tests with one degree of freedom; extensions of the Mantel-Haenszel procedure. J Am Stat Assoc 1963;58:690-700.",
    "Mantel and Haenszel 1959": "Mantel N, Haenszel W. Statistical aspects of the analysis of data from retrospective studies of disease. J Natl Cancer Inst 1959;22:719-748.",
    "McNemar 1947": "McNemar Q. Note on the sampling error of the difference between correlated proportions or percentages. Psychometrika 1947;12:153-157.",
    "Miettinen 1970": "Miettinen OS. Estimation of relative risk from individually matched series. Biometrics 1970;26:75-86.",
    "Miettinen 1974": "Miettinen OS. Proportion of disease caused or prevented by a given exposure, trait or intervention. Am J Epidemiol 1974;99:325-332.",
    "Miettinen and Nurminen 1985": "Miettinen O, Nurminen M. Comparative analysis of two rates. Stat Med 1985;4:213-226.",
    "PASS, chapter 208": "NCSS. PASS Sample Size Software, chapter 208: Confidence Intervals for the Odds Ratio of Two Proportions using an Unmatched Case-Control Design.",
    "Prentice and Breslow 1978": "Prentice RL, Breslow NE. Retrospective studies and failure time models. Biometrika 1978;65:153-158.",
    "Prentice and Pyke 1979": "Prentice RL, Pyke R. Logistic disease incidence models and case-control studies. Biometrika 1979;66:403-411.",
    "Robins, Breslow and Greenland 1986": "Robins J, Breslow N, Greenland S. Estimators of the Mantel-Haenszel variance consistent in both sparse data and large-strata limiting models. Biometrics 1986;42:311-323.",
    "Rothman 1986": "Rothman KJ. Modern Epidemiology. Boston: Little, Brown, 1986.",
    "Sato 1989": "Sato T. On the variance estimator for the Mantel-Haenszel risk difference. Biometrics 1989;45:1323-1324.",
    "Sterne 1954": "Sterne TE. Some remarks on confidence or fiducial limits. Biometrika 1954;41:275-278.",
    "Tang, Tang and Chan 2003": "Tang NS, Tang ML, Chan ISF. On tests of equivalence via non-unity relative risk for matched-pair design. Stat Med 2003;22:1217-1233.",
    "Tango 1998": "Tango T. Equivalence test and confidence interval for the difference in proportions for the paired-sample design. Stat Med 1998;17:891-908.",
    "Tarone 1985": "Tarone RE. On heterogeneity tests based on efficient scores. Biometrika 1985;72:91-95.",
    "Thomas and Gart 1977": "Thomas DG, Gart JJ. A table of exact confidence limits for differences and ratios of two proportions and their odds ratios. J Am Stat Assoc 1977;72:73-76.",
    "White 1982": "White H. Maximum likelihood estimation of misspecified models. Econometrica 1982;50:1-25.",
    "Whittemore 1983": "Whittemore AS. Estimating attributable risk from case-control studies. Am J Epidemiol 1983;117:76-85.",
    "Wilson 1927": "Wilson EB. Probable inference, the law of succession, and statistical inference. J Am Stat Assoc 1927;22:209-212.",
    "Woolf 1955": "Woolf B. On estimating the relation between blood group and disease. Ann Hum Genet 1955;19:251-253.",
    "Zelen 1971": "Zelen M. The analysis of several 2 x 2 contingency tables. Biometrika 1971;58:129-137.",
    "Zou 2004": "Zou G. A modified Poisson regression approach to prospective studies with binary data. Am J Epidemiol 2004;159:702-706.",
}


_SOURCES_OF_OPTIONS = {
    ("firth", True): "Firth 1993",
    ("robust", True): "White 1982",
    ("tail", "exact"): "Thomas and Gart 1977",
    ("tail", "saddlepoint"): "Dey and others 2017",
}


def citations_for(reference: str, options: Mapping[str, Any]) -> list[str]:
    """Returns full citations. `reference` lists authors and years, separated by semicolons."""
    option_sources = [
        source
        for (name, value), source in _SOURCES_OF_OPTIONS.items()
        if options.get(name) == value
    ]
    return [_SOURCES[source] for source in (*reference.split("; "), *option_sources)]
